"""Run what the cache lacks, then write the tables into the docs."""

import argparse
import os
import shutil

from benchmarks.markdown import fill
from benchmarks.validation import (
    controls,
    curves,
    default,
    designs,
    gene_tails,
    kinds,
    naming,
    one_pass,
    replicates,
    small_studies,
    subpopulations,
    tables,
)
from benchmarks.validation.rows import CACHE
from oocore.stream.blas import one_blas_thread

PARTS = {
    "tables": tables.sections,
    "curves": curves.sections,
    "one-pass": one_pass.sections,
    "default": default.sections,
    "kinds": kinds.sections,
    "naming": naming.sections,
    "small-studies": small_studies.sections,
    "subpopulations": subpopulations.sections,
    "designs": designs.sections,
    "replicates": replicates.sections,
    "controls": controls.sections,
    "gene-tails": gene_tails.sections,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.validation", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part alone; repeatable")
    parser.add_argument(
        "--fresh", action="store_true", help="empty the cache first, as after a change of code"
    )
    arguments = parser.parse_args()
    if "OOCORE_TEST_DATA" not in os.environ:
        parser.error(
            "set OOCORE_TEST_DATA to the folder of public data sets that docs/validation.md describes"
        )
    if arguments.fresh:
        shutil.rmtree(CACHE, ignore_errors=True)
    with one_blas_thread():
        for part in arguments.only or PARTS:
            fill(PARTS[part]())


if __name__ == "__main__":
    main()
