"""How closely something known about each sample goes with the groups, beyond what a design allows for."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from oocore.design.design import Design

# Below this p-value, the sizes of the units go with the groups. It keeps the warning rare on clean studies.
_UNEVEN = 0.03


@dataclass(frozen=True, eq=False)
class Association:
    """The least-squares fit of some columns on the groups, over the rows of a design."""

    #: The share of the columns' variance that the strata, units and covariates leave.
    left: float
    #: The share of that which the groups explain beyond chance: adjusted R², or for a factor Cramér's V².
    strength: float
    pvalue: float
    #: The adjusted mean of the first column in each group, up to a constant.
    means: np.ndarray


def association(values: np.ndarray, design: Design, *, factor: bool = False) -> Association:
    """Test the association of values, (samples, columns), with the groups.

    One column of numbers gets the F test. With `factor`, the columns are its indicators, and get the score
    test.
    """
    n_groups = len(design.labels)
    values = values.reshape(len(values), -1)
    if _is_plain(design) and values.shape[1] == 1 and not factor:
        return _of_plain_numbers(values[:, 0], design)
    values = values - values.mean(axis=0)
    residuals = design.residuals(values)
    total = np.square(values).sum(axis=1).mean()
    n_rows = len(residuals)
    df_total = n_rows - design.model.rank
    left = float(np.square(residuals).sum(axis=1).mean() / total) if total else 0.0
    no_association = Association(left, 0.0, 1.0, np.zeros(n_groups))
    if left < 1e-12:
        return no_association

    # Sums stand in for the indicators of groups and strata, which hundreds of either would make large.
    members = sparse.csr_array((np.ones(n_rows), (design.codes, np.arange(n_rows))), (n_groups, n_rows))
    strata = design.model.strata
    intercepts = sparse.csr_array((np.bincount(strata)[strata] ** -0.5, (np.arange(n_rows), strata)))
    explained = np.hstack([(members @ intercepts).toarray(), members @ design.model.slopes])
    sizes, directions = np.linalg.eigh(np.diag(design.sizes) - explained @ explained.T)
    kept = sizes > 1e-8 * n_rows
    tested_basis = directions[:, kept] / np.sqrt(sizes[kept])
    values_basis, lengths, _ = np.linalg.svd(residuals, full_matrices=False)
    values_basis = values_basis[:, lengths > 1e-8 * lengths[0]]
    df_groups = tested_basis.shape[1]
    df_values = values_basis.shape[1]
    if not df_groups or max(df_groups, df_values) >= df_total:
        return no_association

    # This is Pillai's trace, which for one column is the partial R².
    trace = float(np.square(tested_basis.T @ (members @ values_basis)).sum())
    means = tested_basis @ (tested_basis.T @ (members @ residuals[:, 0]))
    return Association(left, *_strength_and_pvalue(trace, df_groups, df_values, df_total, factor), means)


def association_of_levels(levels: np.ndarray, design: Design) -> Association:
    """As `association`, for a factor's levels, numbered from 0. A gap, -1, counts as an average sample."""
    n_levels = int(levels.max()) + 1
    if not _is_plain(design):
        known = levels >= 0
        columns = (levels[:, None] == np.arange(n_levels)).astype(float)
        return association(
            np.where(known[:, None], columns, columns[known].mean(axis=0)), design, factor=True
        )
    n_groups = len(design.labels)
    cells = (levels + 1) * n_groups + design.codes
    table = np.bincount(cells, minlength=(n_levels + 1) * n_groups).reshape(-1, n_groups)[1:]
    counts = table.sum(axis=1)
    excess = table - np.outer(counts, table.sum(axis=0)) / counts.sum()
    if n_levels == 1 or max(n_groups, n_levels) >= design.n_rows:
        return Association(float(n_levels > 1), 0.0, 1.0, np.zeros(n_groups))
    # Without gaps, this is Pearson's chi-square over the number of samples.
    trace = float((np.square(excess) / np.outer(counts, design.sizes)).sum())
    found = _strength_and_pvalue(trace, n_groups - 1, n_levels - 1, design.n_rows - 1, factor=True)
    return Association(1.0, *found, excess[0] / design.sizes)


def _is_plain(design: Design) -> bool:
    """Whether there is nothing to allow for, so that the groups' sums give the fit at a tenth of the cost."""
    is_bare = design.units is None and not design.adjusts and len(design.table) == 1
    return is_bare and len(design.labels) > 1 and bool(design.sizes.all())


def _of_plain_numbers(values: np.ndarray, design: Design) -> Association:
    n_groups = len(design.labels)
    # Measuring from one of the values makes equal ones exactly 0.
    values = np.subtract(values, values[0], dtype=float)
    values -= values.mean()
    total = np.square(values).sum()
    if not total or n_groups >= design.n_rows:
        return Association(float(total > 0), 0.0, 1.0, np.zeros(n_groups))
    means = np.bincount(design.codes, values) / design.sizes
    trace = float(design.sizes @ np.square(means) / total)
    return Association(1.0, *_strength_and_pvalue(trace, n_groups - 1, 1, design.n_rows - 1, False), means)


def _strength_and_pvalue(
    trace: float, df_groups: int, df_values: int, df_total: int, factor: bool
) -> tuple[float, float]:
    chance = df_groups * df_values / df_total
    if factor:
        pvalue = special.chdtrc(df_groups * df_values, df_total * trace)
    else:
        pvalue = special.betaincc(df_groups / 2, (df_total - df_groups) / 2, min(trace, 1))
    return (trace - chance) / (min(df_groups, df_values) - chance), float(pvalue)


def sizes_follow_groups(design: Design, level: float = _UNEVEN) -> bool:
    """Say whether some group's units hold fewer samples than another's, beyond chance.

    A small unit is noisier, so such units are not exchangeable even if all samples have one distribution.
    """
    if design.units is None or len(design.labels) < 2:
        return False
    log_sizes = np.log(np.bincount(design.units))
    return association(design.by_sample(log_sizes), design).pvalue <= level
