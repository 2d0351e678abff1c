"""The annotations of the data that a sheet has too, such as the donor of each cell."""

from dataclasses import dataclass

import pandas as pd
import xarray as xr

from oocore.io.metadata import vocabulary as words
from oocore.io.metadata.annotations import id_text, is_id_name, simplified
from oocore.io.metadata.ids import match_ids

# PLINK's names for the columns of a .fam.
_SAME_COLUMN = {"fid": "family", "iid": "sample"}
_MOST_SHARED = 8


@dataclass(frozen=True)
class SharedColumn:
    """An annotation of the data, and the column of the sheet that has its values."""

    annotation: str
    name: str
    has_same_name: bool
    #: Each sample's value as the data spells it, and as the sheet does.
    labels: list[str]
    partners: list[str | None]


def shared_columns(data: xr.DataArray | xr.Dataset, texts: dict[str, list[str]]) -> list[SharedColumn]:
    """The pairs that have most of their values in common, the likeliest keys first."""
    found = []
    for annotation in map(str, data.coords):
        if data[annotation].dims != ("sample",) or words.may_number_rows(annotation):
            continue
        labels = [id_text(label) for label in data[annotation].values]
        distinct = set(labels) - {""}
        # Small numbers are in many columns by chance, so only a name can pair them.
        are_names = pd.to_numeric(pd.Series(list(distinct)[:100]), errors="coerce").isna().all()
        for name, cells in texts.items():
            same_name = _stem(annotation) in (_stem(name), _SAME_COLUMN.get(simplified(name)))
            values = set(cells)
            if same_name:
                partners = match_ids(distinct, values).partners
            elif are_names or (annotation == "sample" and is_id_name(name)):
                partners = {label: label for label in distinct & values}
            else:
                continue
            if len(partners) > min(len(distinct), len(values)) / 2:
                found.append(SharedColumn(annotation, name, same_name, labels, [*map(partners.get, labels)]))
    found.sort(key=lambda pair: (pair.has_same_name, len(set(pair.partners))), reverse=True)
    return found[:_MOST_SHARED]


def _stem(name: str) -> str:
    """A name in which `Donor ID` and `donor` are alike."""
    return simplified(name).removesuffix("id") or simplified(name)
