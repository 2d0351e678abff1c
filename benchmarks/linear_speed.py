"""The linear model of each feature, timed beside the read, limma and GEMMA.

Debian has the peers as r-bioc-edger and gemma. The mice also need OOCORE_TEST_DATA.
"""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import oocore
from benchmarks.markdown import table
from benchmarks.measuring import SAMPLES, at_least, at_most, best_of, in_new_process, note, simulated_store

_FORMULA = "group + site + age + weight + dose"
# It prints its own time, without that of starting R and of reading the counts.
_LIMMA = """
suppressMessages(library(edgeR))
counts <- matrix(readBin("counts.bin", "integer", 60000 * 500), 60000, 500)
design <- model.matrix(~ factor(0:499 %% 2))
took <- system.time({
    genes <- DGEList(counts)
    genes <- calcNormFactors(genes[filterByExpr(genes, design), , keep.lib.sizes = FALSE])
    fit <- eBayes(lmFit(voom(genes, design), design))
})
cat(took[["elapsed"]], max(abs(fit$t[, 2])))
"""


def _run(folder: Path, *command: str) -> str:
    if not shutil.which(command[0]):
        raise SystemExit(f"This part needs the program {command[0]}.")
    return subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout


def _peak(name: str, call: str) -> str:
    peak = in_new_process("", f"oocore.compare_features({call}).compute()")[1]
    note(f"{name}, peak", peak, at_most(peak, 1000, " MB"))
    return f"{peak:.0f} MB"


def _formula(folder: Path) -> list[str]:
    """Ten columns: the mean, a group, five for six sites, and three numbers."""
    path, rng = simulated_store(folder, 1_000_000), np.random.default_rng(0)
    sheet = pd.DataFrame(rng.standard_normal((SAMPLES, 3)), columns=["age", "weight", "dose"])
    sheet["site"] = rng.choice(list("abcdef"), SAMPLES)
    coords = {name: ("sample", column.tolist()) for name, column in sheet.items()}
    data = f"oocore.open_data({str(path)!r}).assign_coords({coords!r})"

    def read() -> None:
        xr.open_zarr(path)["x"].data.map_blocks(lambda block: block[:1, :1].copy(), chunks=(1, 1)).compute()

    def ours() -> None:
        labelled = oocore.open_data(path).assign_coords(coords)
        oocore.compare_features(labelled, formula=_FORMULA, term="dose", test="moderated-t").compute()

    took = best_of(7, {"read": read, "ours": ours})
    ratio = took["ours"] / took["read"]
    note("A formula over reading", ratio, at_most(ratio, 2))
    peak = _peak("A formula", f"{data}, formula={_FORMULA!r}, term='dose', test='moderated-t'")
    beside = f"Only reading: {took['read']:.2f} s, so {ratio:.2f} times the read"
    return ["A formula of ten columns, 200 x 1,000,000", f"{took['ours']:.2f} s", peak, beside]


def _voom(folder: Path) -> list[str]:
    """Simulated counts, of which the filter keeps about two thirds."""
    rng, groups = np.random.default_rng(0), np.arange(500) % 2
    rates = rng.lognormal(3.5, 2.5, 60_000).clip(max=1e6) * rng.gamma(10, 0.1, (500, 60_000))
    counts = rng.poisson(rates).astype("i4")
    counts.tofile(folder / "counts.bin")
    path = folder / "counts.zarr"
    labelled = xr.DataArray(counts, {"group": ("sample", groups)}, ("sample", "gene"), name="x")
    labelled.chunk(gene=5000).to_zarr(path, mode="w", consolidated=False)

    def ours() -> xr.Dataset:
        return oocore.compare_features(path, "group", test="voom").compute()

    took = best_of(4, {"ours": ours})["ours"]
    runs = [[float(word) for word in _run(folder, "Rscript", "-e", _LIMMA).split()] for _ in range(2)]
    peer, largest_t = min(runs)
    np.testing.assert_allclose(abs(ours()["statistic"]).max(), largest_t, rtol=1e-3)
    note("voom beside limma", peer / took, at_least(peer / took, 5))
    peak = _peak("voom", f"{str(path)!r}, 'group', test='voom'")
    return ["voom, 500 x 60,000", f"{took:.1f} s", peak, f"limma: {peer:.1f} s, so {peer / took:.1f}x faster"]


def _related(folder: Path) -> list[str]:
    """CD8 in the mice of Valdar et al., from the PLINK files, with the kinship."""
    if "OOCORE_TEST_DATA" not in os.environ:
        raise SystemExit("Set OOCORE_TEST_DATA to the folder of public data sets.")
    mice = Path(os.environ["OOCORE_TEST_DATA"]).resolve() / "studies" / "mice"
    files, traits = str(mice / "mouse_hs1940"), str(mice / "traits.txt")
    options = {"formula": "CD8", "test": "t", "relatedness": True, "drop_incomplete": True}

    def ours() -> None:
        oocore.compare_features(oocore.open_data(f"{files}.bed", samples=traits), **options).compute()

    def gemma() -> None:
        _run(folder, "gemma", "-bfile", files, "-gk", "2", "-o", "mice")
        _run(folder, "gemma", "-bfile", files, "-k", "output/mice.sXX.txt", "-lmm", "1", "-o", "cd8")

    ours()
    took = best_of(2, {"ours": ours, "gemma": gemma})
    ratio = took["gemma"] / took["ours"]
    note("relatedness beside GEMMA", ratio, at_least(ratio, 3))
    peak = _peak("relatedness", f"oocore.open_data('{files}.bed', samples={traits!r}), **{options!r}")
    beside = f"GEMMA: {took['gemma']:.1f} s, so {ratio:.1f}x faster"
    return ["`relatedness`, 1,410 mice x 12,226 variants", f"{took['ours']:.1f} s", peak, beside]


def linear_models(folder: Path) -> dict[str, str]:
    """A formula, voom and a mixed model, each beside its peer."""
    rows = [job(folder) for job in (_formula, _voom, _related)]
    return {"linear_models": table(["Work", "oocore", "Peak memory", "Beside"], rows)}
