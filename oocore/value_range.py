"""Tell from a few figures whether values were logged or scaled before a transform was asked for."""

from dataclasses import dataclass

import numpy as np

from oocore.errors import StudyWarning

#: No logarithm of a count or an intensity is this large.
LARGEST_LOG = 40
_FEWEST_VALUES = 50
# Logarithms are not skewed as counts are, so their coefficient of variation is below these.
_MOST_VARIATION = 1.05
_MOST_VARIATION_OF_LOG_INTENSITIES = 0.6
# Among so many skewed values, some would be too large for a logarithm. So more variation is allowed.
_MANY_VALUES = 20_000
_MOST_VARIATION_AMONG_MANY = 1.5
# In log2(1 + x) the counts 1, 3 and 7 are whole, so many whole values do not prove counts.
_MOST_WHOLE = 0.95
_ROUNDING = 1e-4


@dataclass(frozen=True)
class ValueRange:
    """Figures on the values above zero in some part of the data."""

    count: int = 0
    n_whole: int = 0
    total: float = 0.0
    sum_of_squares: float = 0.0
    largest: float = 0.0

    @classmethod
    def of(cls, values: np.ndarray) -> "ValueRange":
        positive = values[np.isfinite(values) & (values > 0)].astype(float)
        n_whole = np.count_nonzero(np.abs(positive - np.rint(positive)) < _ROUNDING * positive)
        largest = float(positive.max(initial=0))
        # Larger values settle the matter themselves, and their squares could overflow.
        capped = np.minimum(positive, LARGEST_LOG)
        return cls(positive.size, int(n_whole), float(capped.sum()), float(np.square(capped).sum()), largest)

    def __add__(self, other: "ValueRange") -> "ValueRange":
        return ValueRange(
            self.count + other.count,
            self.n_whole + other.n_whole,
            self.total + other.total,
            self.sum_of_squares + other.sum_of_squares,
            max(self.largest, other.largest),
        )

    @property
    def has_fractions(self) -> bool:
        return self.count >= _FEWEST_VALUES and self.n_whole < _MOST_WHOLE * self.count

    def warnings(self, transform: str) -> list[StudyWarning]:
        """A warning if values like these should not be given this transform."""
        if not self.has_fractions or self.largest >= LARGEST_LOG:
            return []
        mean = self.total / self.count
        variation = np.sqrt(max(self.sum_of_squares / self.count - mean**2, 0)) / mean
        if self.largest <= 1 + _ROUNDING:
            if transform != "log1p":
                return []
            cause = "The values are already scaled to lie between 0 and 1, where log1p hardly changes them."
            return [StudyWarning(cause, "Give the raw counts, or leave out transform (--transform).")]
        if transform == "log2":
            # Ratios around 1 are small too, and log2 is right for them.
            looks_logged = mean > 2 and variation < _MOST_VARIATION_OF_LOG_INTENSITIES
        elif self.count >= _MANY_VALUES:
            looks_logged = variation < _MOST_VARIATION_AMONG_MANY
        else:
            looks_logged = variation < _MOST_VARIATION
        if not looks_logged:
            return []
        cause = (
            f"The values look as if they were already on a log scale: they are fractions that reach only "
            f"about {self.largest:.2g}, and {transform} takes their logarithm again."
        )
        way_out = (
            "Leave out transform (--transform), or give the raw values. In an AnnData, variable (--variable) "
            "names their layer."
        )
        return [StudyWarning(cause, way_out)]
