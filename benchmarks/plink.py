"""The t and the distances of simulated genotypes beside PLINK 1.9, which is run as `plink1.9`."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import oocore
from benchmarks.genotypes import SAMPLES, write_bed
from benchmarks.markdown import table
from benchmarks.measuring import at_most, best_of, note

VARIANTS = 100_000
#: By name, the call, the flag that does the same in PLINK, and the most times its time that we aim for.
JOBS = {
    "t, imputed": ("compare_features({!r}, 'phenotype', test='t', missing='impute')", "--assoc", 4),
    "t, omitted": ("compare_features({!r}, 'phenotype', test='t', missing='omit')", "--assoc", 4),
    "Manhattan distances": ("pairwise({!r}, 'manhattan', missing='impute')", "--distance", 0.5),
}


def plink(path: Path, *flags: str, threads: int = 1) -> Path:
    """Run PLINK on a .bed, and return the stem of the files that it wrote."""
    stem = path.with_name("plink")
    files = ["--bfile", str(path.with_suffix("")), "--out", str(stem)]
    subprocess.run(["plink1.9", *files, "--threads", str(threads), "--silent", *flags], check=True)
    return stem


def check_agreement(path: Path) -> None:
    """Check that the two programs give the same numbers, where they define them alike."""
    # With a quantitative trait, PLINK's t is that of a regression on the calls that are there.
    trait = path.with_name("trait.txt")
    trait.write_text("".join(f"f{number} s{number} {10 + number % 2}\n" for number in range(SAMPLES)))
    theirs = pd.read_csv(plink(path, "--assoc", "--pheno", str(trait)).with_suffix(".qassoc"), sep=r"\s+")
    ours = oocore.compare_features(path, "phenotype", test="t", missing="omit").compute()
    # It prints four digits.
    np.testing.assert_allclose(ours["statistic"], theirs["T"], rtol=6e-4, atol=1e-9)
    np.testing.assert_allclose(ours["pvalue"], theirs["P"], rtol=6e-4)

    # PLINK scales a pair's distance up for its missing calls, so the distances agree only without any.
    complete = path.with_name("complete.bed")
    write_bed(complete, VARIANTS // 5, share_missing=0)
    distances = np.fromfile(plink(complete, "--distance", "square", "bin").with_suffix(".dist.bin"))
    np.testing.assert_array_equal(
        oocore.pairwise(complete, "manhattan")["manhattan"].values.ravel(), distances
    )


def whole_process(statement: str, threads: int) -> None:
    limits = {name: str(threads) for name in ("DASK_NUM_WORKERS", "OPENBLAS_NUM_THREADS")}
    subprocess.run([sys.executable, "-c", f"import oocore; {statement}"], env=os.environ | limits, check=True)


def beside_plink(folder: Path) -> dict[str, str]:
    path = folder / "beside-plink.bed"
    if not path.with_suffix(".fam").exists():
        write_bed(path, VARIANTS)
    check_agreement(path)
    rows = []
    for threads in sorted({1, len(os.sched_getaffinity(0))}):
        for name, (call, flag, target) in JOBS.items():
            statement = f"oocore.{call.format(str(path))}.compute()"
            ours = partial(exec, statement, {"oocore": oocore})
            theirs = partial(plink, path, flag, threads=threads)
            with dask.config.set(num_workers=threads), threadpool_limits(threads):
                took = best_of(7, {"call": ours, "plink": theirs})
            took |= best_of(2, {"process": partial(whole_process, statement, threads)})
            ratio = took["call"] / took["plink"]
            note(f"{name}, on {threads} threads, beside {flag}", ratio, at_most(ratio, target))
            peer = f"`{flag}`: {took['plink']:.2f} s"
            rows.append(
                [name, threads, peer, f"{took['call']:.2f} s", f"{ratio:.2f}", f"{took['process']:.1f} s"]
            )
    headings = ["Work", "Threads", "PLINK 1.9", "oocore, the call", "Ratio", "oocore, with Python's start"]
    return {"plink": table(headings, rows)}
