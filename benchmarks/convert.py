"""Time `oocore.convert` on large simulated files, and measure its peak memory.

    python benchmarks/convert.py [--gigabytes 2] [--folder DIR] [CASE ...]

Each conversion runs in a process of its own, and its store is checked against what was written.
pandas needs several GB, and is stopped once it has taken three times as long.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CASES = ("samples-in-rows", "samples-in-columns", "sparse-h5ad")
SAMPLES = 200
CELL_BYTES = 8
GENES, COUNTED_GENES = 20_000, 1000


def write_csv(path: Path, rows: int, columns: int, *, in_rows: bool) -> float:
    """Write random numbers such as 3.14159, and return their sum."""
    rng, total = np.random.default_rng(0), 0
    corner, down, across = ("sample", "s", "gene") if in_rows else ("gene", "gene", "s")
    step = max(1, 2**20 // columns)
    with open(path, "wb") as file:
        file.write(",".join([corner, *(f"{across}{number}" for number in range(columns))]).encode() + b"\n")
        for start in range(0, rows, step):
            digits = rng.integers(0, 10, (min(step, rows - start), columns, CELL_BYTES), dtype=np.uint8)
            total += int(digits.sum(axis=(0, 1), dtype=np.int64) @ [0, 10**5, 0, 10**4, 1000, 100, 10, 1])
            cells = digits + ord("0")
            cells[..., 0], cells[..., 2] = ord(","), ord(".")
            file.writelines(
                f"{down}{start + i}".encode() + row.tobytes() + b"\n" for i, row in enumerate(cells)
            )
    return total / 10**5


def write_h5ad(path: Path, cells: int) -> float:
    """Write a CSR matrix of counts with 5% of its entries filled, and return their sum."""
    import anndata
    from scipy import sparse

    rng, spacing = np.random.default_rng(0), GENES // COUNTED_GENES
    genes = rng.integers(0, spacing, (cells, COUNTED_GENES), dtype=np.int32)
    genes += np.arange(0, GENES, spacing, dtype=np.int32)
    counts = rng.integers(1, 20, genes.size, dtype=np.uint8).astype(np.float32)
    pointers = np.arange(0, genes.size + 1, COUNTED_GENES)
    anndata.AnnData(sparse.csr_matrix((counts, genes.ravel(), pointers), (cells, GENES))).write_h5ad(path)
    return float(counts.sum(dtype=np.float64))


def write(case: str, path: Path, gigabytes: float) -> dict[str, float]:
    if case == "sparse-h5ad":
        return {"sum": write_h5ad(path, int(4 * gigabytes * 1e9 / (4 * GENES)))}
    features = int(gigabytes * 1e9 / (SAMPLES * CELL_BYTES))
    shape = (SAMPLES, features) if case == "samples-in-rows" else (features, SAMPLES)
    return {"sum": write_csv(path, *shape, in_rows=case == "samples-in-rows")}


def measure(tool: str, path: Path) -> dict[str, object]:
    import pandas as pd

    from oocore import convert

    start, processor = time.perf_counter(), time.process_time()
    data = convert(path, path.with_suffix(".zarr")) if tool == "oocore" else pd.read_csv(path, index_col=0)
    figures: dict[str, object] = {"seconds": time.perf_counter() - start}
    figures["processor"] = time.process_time() - processor
    figures["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    if tool == "oocore":
        figures |= {"shape": data.shape, "sum": float(data.data.sum(dtype=np.float64).compute())}
    return figures


def in_new_process(*arguments: object, timeout: float | None = None) -> dict:
    command = [sys.executable, __file__, "--step", *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=timeout).stdout)


def cells(run: dict) -> str:
    return f"{run['seconds']:.1f} s | {run['processor']:.1f} s | {run['peak'] / 1e9:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument(
        "--gigabytes", type=float, default=2, help="a CSV's size; the dense .h5ad is 4 times it"
    )
    parser.add_argument("--folder", help="where to write the files, which are removed afterwards")
    parser.add_argument("--step", nargs="+", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.step:
        step, path, *size = options.step
        print(json.dumps(write(step, Path(path), float(*size)) if size else measure(step, Path(path))))
        return
    if strange := set(options.cases) - set(CASES):
        parser.error(f"unknown case {min(strange)!r}; choose from {', '.join(CASES)}")
    print("| Case | Samples x features | File | Tool | Time | Processor time | Peak memory |")
    print("| --- " * 7 + "|")
    for case in options.cases or CASES:
        with tempfile.TemporaryDirectory(dir=options.folder) as folder:
            path = Path(folder, "data.h5ad" if case == "sparse-h5ad" else "data.csv")
            written = in_new_process(case, path, options.gigabytes)
            ours = in_new_process("oocore", path)
            if not np.isclose(ours["sum"], written["sum"], rtol=1e-12):
                sys.exit(f"{case}: the store sums to {ours['sum']}, and the file to {written['sum']}.")
            start = (
                f"| {case} | {ours['shape'][0]:,} x {ours['shape'][1]:,} | {path.stat().st_size / 1e9:.1f} GB"
            )
            print(f"{start} | oocore.convert | {cells(ours)} |", flush=True)
            if path.suffix == ".csv":
                patience = 3 * ours["seconds"] + 10
                try:
                    theirs = cells(in_new_process("pandas", path, timeout=patience))
                except subprocess.TimeoutExpired:
                    theirs = f"stopped at {patience:.0f} s | |"
                print(f"{start} | pandas.read_csv | {theirs} |", flush=True)


if __name__ == "__main__":
    main()
