"""Takes the matrices that tests need from a saved or lazy `pairwise` result, and checks them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from oocore.errors import InputError, StudyWarning, listing
from oocore.io.base.reach import scheduler_for
from oocore.io.stores.zarr_dataset import FORMAT
from oocore.metrics import MADD, METRICS, Metric, Summary
from oocore.metrics.tallies import DEPTH, GAPS
from oocore.study.measured import Measured

DIMS = ("sample", "other_sample")
PRECOMPUTED = "precomputed"
_COUNTS = ("n_dropped", "n_imputed")


@dataclass(frozen=True, eq=False)
class Stored:
    """Distances that stand in for the data."""

    dataset: xr.Dataset

    @classmethod
    def of(cls, distances: xr.DataArray | xr.Dataset) -> "Stored":
        if isinstance(distances, xr.DataArray):
            name = distances.attrs.get("metric", distances.name or PRECOMPUTED)
            distances = distances.to_dataset(name=name, promote_attrs=True)
        version = distances.attrs.get("oocore_format", FORMAT)
        if version > FORMAT:
            raise InputError(
                f"The distances are in oocore format {version}, and this version reads up to {FORMAT}. "
                "Upgrade oocore."
            )
        return cls(squared_up(distances))

    @property
    def is_precomputed(self) -> bool:
        return PRECOMPUTED in self.dataset.data_vars

    @property
    def n_features(self) -> int | None:
        """The number of features before any were dropped."""
        count = self.dataset.attrs.get("n_features")
        return None if count is None else int(count)

    @property
    def n_pooled(self) -> int:
        """The number of samples that the pass was over."""
        return int(self.dataset.attrs.get("n_samples", self.dataset.sizes["sample"]))

    def check_settings(self, missing: str, standardize: bool) -> None:
        """Refuse a way of cleaning the data that the pass did not use."""
        attrs = self.dataset.attrs
        if standardize and not attrs.get("standardize"):
            asked = "standardize=True"
        elif missing != "raise" and attrs.get("missing", "raise") not in ("raise", missing):
            asked = f"missing={missing!r}"
        else:
            return
        raise InputError(
            f"These distances were not computed with {asked}. Give that to pairwise, on the data."
        )

    def variables_for(self, needs: Iterable[Summary | MADD]) -> dict[Summary | MADD, str]:
        """The variable that meets each need. If possible, MADD is derived from the chosen samples alone."""
        found: dict[Summary | MADD, str] = {}
        for need in needs:
            candidates = (need.base, need) if isinstance(need, MADD) else (need,)
            held = [each for each in candidates if self._variable_of(each) in self.dataset.data_vars]
            if not held:
                raise self._lacks(need)
            found[held[0]] = self._variable_of(held[0])
        return found

    def warnings(self, needs: Iterable[Summary | MADD], n_samples: int) -> list[StudyWarning]:
        """A warning if the matrices depend on samples that are now left out."""
        attrs = self.dataset.attrs
        names = self.variables_for(needs).values()
        pooled = [f"the {name} distances" for name in names if name == "rank" or name.startswith("madd_")]
        if attrs.get("standardize"):
            pooled.append("the standard deviations")
        if attrs.get("missing", "raise") != "raise":
            pooled.append("the missing values")
        if n_samples == self.n_pooled or not pooled:
            return []
        cause = (
            f"The saved pass settled {' and '.join(pooled)} over all {self.n_pooled:,} samples, of which "
            f"{n_samples:,} are compared. The test is valid, but its figures differ from those of a pass "
            "over these samples alone."
        )
        return [StudyWarning(cause)]

    def loaded(self, needs: Iterable[Summary | MADD]) -> "Stored":
        """The same distances, with the matrices for these needs in memory and without the others."""
        names = dict.fromkeys(self.variables_for(needs).values())
        extras = [name for name in (*_COUNTS, DEPTH, GAPS) if name in self.dataset.variables]
        needed = self.dataset.reset_coords()[[*names, *extras]]
        return Stored(needed.compute(scheduler=scheduler_for(needed)))

    def measured(self, needs: Iterable[Summary | MADD], rows: np.ndarray) -> Measured:
        """What the pass gave for some of the samples, however long ago it ran."""
        matrices: dict[Any, np.ndarray] = {}
        for need, name in self.variables_for(needs).items():
            matrix = self.dataset[name].transpose(*DIMS).values
            if len(rows) < len(matrix):
                matrix = matrix[np.ix_(rows, rows)]
            matrices[need] = checked_matrix(matrix, f"The {name} matrix")
        n_dropped = int(self.dataset.get("n_dropped", 0))
        n_imputed = int(self.dataset.get("n_imputed", 0))
        n_used = None if self.n_features is None else self.n_features - n_dropped
        tallies = np.array([self._tally(DEPTH, np.nan)[rows], self._tally(GAPS, 0.0)[rows]])
        return Measured(matrices, n_used, n_dropped, n_imputed, tallies)

    def _tally(self, name: str, absent: float) -> np.ndarray:
        if name not in self.dataset.variables:
            return np.full(self.dataset.sizes["sample"], absent)
        return np.asarray(self.dataset[name].values, float)

    def _variable_of(self, need: Summary | MADD) -> str:
        return PRECOMPUTED if self.is_precomputed and need == METRICS["euclidean"] else need.name

    def _lacks(self, need: Summary | MADD) -> InputError:
        if not isinstance(need, Metric | MADD):
            return InputError(f"A test needs the {need.name}, which distances do not hold. Give it the data.")
        if self.is_precomputed:
            return InputError(
                f"A test needs {need.name!r} distances, which come from the data. A precomputed matrix "
                "stands in for 'euclidean' only: use a test such as 'energy', with its default metric."
            )
        held = [str(name) for name in self.dataset.data_vars]
        return InputError(
            f"A test needs {need.name!r} distances, and these are only {listing(held)}. Add it to the "
            f"metrics of pairwise, or choose tests on those, as in 'energy:metric={held[0]}'."
        )


def squared_up(distances: Any) -> Any:
    """The distances with the same samples, in the same order, along both dimensions."""
    if "sample" not in distances.dims:
        raise InputError(
            "Distances need both dimensions, 'sample' and 'other_sample'. Select several samples."
        )
    if all(dim in distances.coords for dim in DIMS):
        rows = pd.Index(distances["sample"].values.tolist(), tupleize_cols=False)
        columns = pd.Index(distances["other_sample"].values.tolist(), tupleize_cols=False)
        if not rows.equals(columns):
            if not columns.is_unique or (places := columns.get_indexer(rows)).min() < 0:
                raise InputError(
                    f"The rows of the distances ({listing(rows, 3)}) are not the same samples as the columns "
                    f"({listing(columns, 3)}). Label both with the same ids."
                )
            distances = distances.isel(other_sample=places)
    if distances.sizes["sample"] != distances.sizes["other_sample"]:
        shape = tuple(distances.sizes[dim] for dim in DIMS)
        raise InputError(
            f"Distances must be a square matrix, not of shape {shape}. Give one row and column for each "
            "sample."
        )
    return distances


def checked_matrix(values: np.ndarray, subject: str) -> np.ndarray:
    """The matrix in float64 and exactly symmetric, if it is one of dissimilarities up to rounding."""
    if values.dtype.kind not in "biuf":
        raise InputError(f"{subject} holds {values.dtype} values. Give real numbers, with ids as labels.")
    rounding = 1e-5 if values.dtype == np.float32 else 1e-7
    matrix = np.ascontiguousarray(values, float)

    def refuse(wrong: np.ndarray, fault: str, way_out: str) -> None:
        if wrong.any():
            i, j = np.unravel_index(wrong.argmax(), wrong.shape)
            j = j if wrong.shape[1] > 1 else i
            raise InputError(f"{subject} {fault}: row {i}, column {j} is {matrix[i, j]:.8g}. {way_out}")

    refuse(~np.isfinite(matrix), "has NaN or infinity", "Leave out those samples, or finish saving the pass.")
    tolerance = rounding * matrix.max(initial=0)
    refuse(matrix < -tolerance, "has negative entries", "Give dissimilarities, such as 1 - correlation.")
    diagonal = matrix.diagonal()[:, None]
    refuse(diagonal > tolerance, "has a diagonal that is not zero", "Give dissimilarities, not similarities.")
    if np.array_equal(matrix, matrix.T) and not diagonal.any() and matrix.min(initial=0) == 0:
        return matrix
    refuse(
        abs(matrix - matrix.T) > tolerance,
        "is not symmetric",
        "Put rows and columns in the same order, or average it with its transpose.",
    )
    matrix = np.maximum((matrix + matrix.T) / 2, 0)
    np.fill_diagonal(matrix, 0)
    return matrix
