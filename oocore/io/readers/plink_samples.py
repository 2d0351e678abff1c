"""The people of a PLINK .fam, and PLINK's codes for a missing phenotype, which its other files share."""

import os

import numpy as np
import pandas as pd

from oocore.io.base.request import Request
from oocore.io.metadata.annotations import id_text, parse_annotation


def read_fam(path: os.PathLike[str], request: Request) -> dict[str, np.ndarray]:
    """The ids and the annotations of the samples."""
    try:
        frame = pd.read_csv(
            os.fspath(path),
            sep=r"\s+",
            header=None,
            dtype=object,
            na_filter=False,
            quoting=3,
            encoding_errors="replace",
        )
    except ValueError as error:
        raise request.error(f"its .fam cannot be read ({error}). Write it again with PLINK.") from error
    if frame.shape[1] < 6 or (frame[5] == "").any():
        raise request.error("its .fam does not have six columns in every line. Write it again with PLINK.")
    family, ids, father, mother, sex, phenotype = (frame[number] for number in range(6))
    if not ids.is_unique:
        request.note("The samples are named FAMILY_ID, since their own ids are repeated.")
        ids = family + "_" + ids
    return {
        "sample": ids.to_numpy(object),
        "family": family.to_numpy(object),
        "father": father.mask(father == "0").to_numpy(object),
        "mother": mother.mask(mother == "0").to_numpy(object),
        "sex": parse_annotation(sex.mask(~sex.isin(["1", "2"]))),
        "phenotype": parse_annotation(phenotype.mask(missing_phenotypes(phenotype))),
    }


def missing_phenotypes(cells: pd.Series, *, may_be_status: bool = True) -> pd.Series:
    """Mark the cells that PLINK takes as missing: -9, and in a status of 1 or 2 also 0 and any text.

    With only 0 and 1, zero is a control.
    """
    numbers = pd.to_numeric(cells.map(id_text), errors="coerce")
    codes = set(numbers.dropna())
    if may_be_status and 2 in codes and codes <= {-9, 0, 1, 2}:
        return ~numbers.isin([1, 2])
    return numbers == -9
