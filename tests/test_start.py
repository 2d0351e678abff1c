import os
import subprocess
import sys

import oocore

MAIN_JOB = """
import numpy as np, oocore
x, y = np.random.default_rng(0).normal(size=(2, {size}, 40))
print(oocore.compare([x, y + 1], n_resamples=999, rng=0).pvalue)
"""


def test_every_public_name_loads_and_is_documented():
    assert {"compare", "Energy", "InputError"} < set(dir(oocore))
    assert all(getattr(oocore, name).__doc__ for name in oocore.__all__)


def test_help_imports_no_scientific_library():
    command = [sys.executable, "-X", "importtime", "-m", "oocore", "compare", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "--groups" in done.stdout
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "xarray", "dask", "numba", "scipy"}


def test_processes_that_start_together_share_a_cold_kernel_cache(tmp_path):
    # More than 256 samples compile the rank kernels for another type, into the same cache files.
    options = {
        "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        "stdout": subprocess.PIPE,
        "text": True,
    }
    processes = [
        subprocess.Popen([sys.executable, "-c", MAIN_JOB.format(size=n)], **options) for n in (20, 20, 130)
    ]
    assert [process.communicate()[0] for process in processes] == ["0.001\n"] * 3
    assert list(tmp_path.rglob("*.nbc"))
