"""Normalisation by the trimmed mean of M-values (Robinson and Oshlack 2010), with edgeR's defaults."""

import numpy as np

# The shares that are trimmed from each end of the log ratios, and of the mean log abundances.
_RATIO_TRIM = 0.3
_ABUNDANCE_TRIM = 0.05


def tmm_factors(counts: np.ndarray, library_sizes: np.ndarray) -> np.ndarray:
    """Return a factor for each library's size, given samples by genes. Their geometric mean is 1."""
    upper_quartiles = np.array([np.quantile(row.astype(float), 0.75) for row in counts]) / library_sizes
    if np.median(upper_quartiles) < 1e-20:
        reference = int(np.argmax([np.sqrt(row, dtype=float).sum() for row in counts]))
    else:
        reference = int(abs(upper_quartiles - upper_quartiles.mean()).argmin())
    logs = np.array(
        [
            _trimmed_mean(row, size, counts[reference], library_sizes[reference])
            for row, size in zip(counts, library_sizes, strict=True)
        ]
    )
    return np.exp2(logs - logs.mean())


def _trimmed_mean(counts: np.ndarray, size: float, reference: np.ndarray, reference_size: float) -> float:
    """Return the log2 of one library's factor against the reference."""
    in_both = (counts > 0) & (reference > 0)
    own = counts[in_both].astype(float)
    other = reference[in_both].astype(float)
    ratios = np.log2((own / size) / (other / reference_size))
    if abs(ratios).max(initial=0) < 1e-6:
        return 0.0
    abundances = (np.log2(own / size) + np.log2(other / reference_size)) / 2
    variances = (size - own) / size / own + (reference_size - other) / reference_size / other
    kept = _in_middle(ratios, _RATIO_TRIM) & _in_middle(abundances, _ABUNDANCE_TRIM) & (variances > 0)
    return float(np.average(ratios[kept], weights=1 / variances[kept])) if kept.any() else 0.0


def _in_middle(values: np.ndarray, trim: float) -> np.ndarray:
    """Mark the values whose ranks lie outside the trimmed ends. Tied values share their mean rank."""
    n_trimmed = int(len(values) * trim)
    last = len(values) - 1 - n_trimmed
    low, high = np.partition(values, [n_trimmed, last])[[n_trimmed, last]]
    inside = (values > low) & (values < high)
    for boundary in (low, high):
        tied = values == boundary
        mean_place = np.count_nonzero(values < boundary) + (np.count_nonzero(tied) - 1) / 2
        inside[tied] = n_trimmed <= mean_place <= last
    return inside
