"""What a result says, in plain words: the verdict, how the groups differ, and the outlying samples."""

from typing import Any

import numpy as np
import pandas as pd

from oocore.findings import Findings
from oocore.report.cells import LEVELS, format_label, p_equals

_STRENGTHS = ("very strong evidence", "strong evidence", "evidence")
_KINDS = {
    "location": "in location",
    "spread": "in spread",
    "few features": "in a few features",
    "subpopulation": "in a subpopulation",
    "other": "in another way, such as shape or correlation",
}
_MOST_NAMED = 5
_LEVEL = LEVELS[-1]


def verdict(result: Findings) -> str:
    """Say what was found. A large p-value is never taken to show that the groups are the same.

    Examples
    --------
    >>> import oocore
    >>> from oocore.report.story import verdict
    >>> verdict(oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy"))
    'There is evidence that the two groups differ in distribution (p = 0.0286).'
    """
    count, pvalue = len(result.groups), p_equals(result.pvalue)
    covariates = result.settings.get("covariates")
    beyond = f", allowing for {_series([format_label(name) for name in covariates])}" if covariates else ""
    for level, strength in zip(LEVELS, _STRENGTHS, strict=True):
        if result.pvalue <= level:
            which = "the two groups" if count == 2 else f"at least two of the {count} groups"
            return f"There is {strength} that {which} differ in distribution{beyond} ({pvalue})."
    smallest = _smallest_pvalue(result)
    if smallest > _LEVEL:
        return (
            f"This test cannot tell whether the {'two' if count == 2 else count} groups differ{beyond} "
            f"({pvalue}): however much they did, its p-value could not be below {smallest:.3g}."
        )
    return (
        f"No difference between the {'two' if count == 2 else count} groups was detected at the 5% level"
        f"{beyond} ({pvalue}). This does not show that they are the same."
    )


def story(result: Findings) -> list[str]:
    """What follows the verdict, a short paragraph at a time."""
    paragraphs = (_way_out, _kinds, _few_features, _subpopulation, _assumption, _outliers)
    return [text for paragraph in paragraphs if (text := paragraph(result))]


def outlier_rows(result: Findings) -> np.ndarray:
    """The positions of the outlying samples in the result's distances, the most remote first."""
    ids = result.distance_labels.index
    if not ids.is_unique:
        return np.empty(0, int)
    rows = ids.get_indexer(pd.Index(result.outliers, tupleize_cols=False))
    return np.asarray(rows[rows >= 0])


def subpopulation_rows(result: Findings) -> np.ndarray:
    """The positions in the result's distances of those samples of a subpopulation that they cover."""
    if result.subpopulation is None:
        return np.empty(0, int)
    positions = result.subpopulation["position"].to_numpy()
    return positions if result.subsample is None else np.flatnonzero(np.isin(result.subsample, positions))


def feature_name(label: Any, row: pd.Series, dims: list[Any]) -> str:
    """A feature's label, with a second name such as the gene of a probe where it has one."""
    labels = label if isinstance(label, tuple) else (label,)
    if len(labels) > 1:
        return f"({', '.join(f'{dim} {format_label(at)}' for dim, at in zip(dims, labels, strict=False))})"
    name = format_label(label) if isinstance(label, str) else f"{dims[0] or 'feature'} {format_label(label)}"
    others = [value for value in row if isinstance(value, str) and 0 < len(value) <= 20 and value != label]
    return f"{name} ({format_label(others[0])})" if others else name


def _smallest_pvalue(result: Findings) -> float:
    """The least p-value that the test could have given. For older results, a lower bound on it."""
    if "smallest_pvalue" in result.settings:
        return float(result.settings["smallest_pvalue"])
    if not result.n_relabellings:
        return 0.0
    if not result.exact:
        return 1 / (result.n_relabellings + 1)
    # The observed labels are among all the permutations, so the most extreme of those tie as they would.
    values = result.null_distribution
    ties = min(np.isclose(values, end, rtol=1e-9, atol=0).sum() for end in (values.min(), values.max()))
    return float(min(ties / len(values), result.pvalue))


def _way_out(result: Findings) -> str:
    """What to do about a test that could not have shown a difference."""
    smallest = _smallest_pvalue(result)
    if min(smallest, result.pvalue) <= _LEVEL:
        return ""
    if not result.exact and smallest == 1 / (len(result.null_distribution) + 1):
        return "Use more resamples (--resamples)."
    return (
        "There are too few ways to relabel the samples. The rotation test (--test rotation) has no such "
        "limit, but it assumes normal errors, and needs replicates and the data itself, not distances."
    )


def _assumption(result: Findings) -> str:
    """What a p-value by rotation rests on, and why the default chose it."""
    if result.table["null"].tolist() != ["rotation"]:
        return ""
    text = (
        "It compares the means, and assumes independent replicates with roughly normal errors of the same "
        "spread in every group."
    )
    if result.settings.get("tests"):
        return f"This is a rotation test. {text}"
    return f"The study is too small for permutation to reach p = 0.05, so this is a rotation test. {text}"


def _kinds(result: Findings) -> str:
    if not result.kinds:
        unsettled = result.kind_pvalues and result.pvalue <= _LEVEL
        return "The evidence does not show in which way they differ." if unsettled else ""
    pvalues = result.kind_pvalues
    ways = [
        _KINDS[kind] + (f" ({p_equals(pvalues[kind])})" if kind in pvalues else "") for kind in result.kinds
    ]
    if result.kinds == ["other"]:
        ways = [ways[0].replace("another way", "another way than location or spread")]
    return f"They differ {_series(ways)}." + (_widest(result) if "spread" in result.kinds else "")


def _widest(result: Findings) -> str:
    """Which group is the wider, by the median distance within each, if that is plain to see."""
    rng, medians = np.random.default_rng(0), []
    for label in result.groups:
        rows = rng.permutation(np.flatnonzero([other == label for other in result.distance_labels]))[:500]
        if len(rows) < 2:
            return ""
        medians.append(np.median(result.distances[np.ix_(rows, rows)][np.triu_indices(len(rows), 1)]))
    if not min(medians) or (ratio := max(medians) / min(medians)) < 1.02:
        return ""
    wide, narrow = (format_label(list(result.groups)[int(pick(medians))]) for pick in (np.argmax, np.argmin))
    return f" The samples of {wide} lie {ratio:.3g} times as far apart as those of {narrow}."


def _few_features(result: Findings) -> str:
    table = result.leading_features
    if table is None or "few features" not in result.kinds:
        return ""
    found = table[table["adjusted_pvalue"] <= _LEVEL]
    if found.empty:
        return ""
    shown = found.head(_MOST_NAMED)
    names = np.array([feature_name(label, row, list(table.index.names)) for label, row in shown.iterrows()])
    if len(result.groups) == 2:
        second, higher = format_label(list(result.groups)[1]), shown["statistic"].to_numpy() > 0
        sides = {"higher": list(names[higher]), "lower": list(names[~higher])}
        listed = "; ".join(
            f"{_series(side)} {'is' if len(side) == 1 else 'are'} {way} in {second}"
            for way, side in sides.items()
            if side
        )
    else:
        listed = _series(list(names))
    count = f"At least {len(found)}" if len(found) == len(table) > _MOST_NAMED else str(len(found))
    if len(found) == 1:
        return f"One feature stands out, allowing for all that were tried: {listed}."
    first = ". Among the strongest:" if len(found) > len(shown) else ":"
    return f"{count} features stand out, allowing for all that were tried{first} {listed}."


def _subpopulation(result: Findings) -> str:
    table = result.subpopulation
    if table is None:
        return ""
    counts = table["excess"].value_counts()
    places = [
        f"{format_label(group)} is in excess around {count:,} {'sample' if count == 1 else 'samples'}"
        for group, count in counts.items()
    ]
    names = _series([format_label(sample) for sample in table.index[:_MOST_NAMED]])
    first = ". The clearest are" if len(table) > _MOST_NAMED else ":"
    text = f"Allowing for all the neighbourhoods that were tried, {_series(places)}{first} {names}."
    return f"{text} For a row on every sample, use compare_neighborhoods (oocore neighborhoods)."


def _outliers(result: Findings) -> str:
    if not (count := len(result.outliers)):
        return ""
    names = [format_label(sample) for sample in result.outliers[:_MOST_NAMED]]
    if len(rows := outlier_rows(result)) == count:
        groups = result.distance_labels.iloc[rows]
        names = [f"{name} ({format_label(group)})" for name, group in zip(names, groups, strict=False)]
    names += [f"{count - len(names):,} more"] * (count > len(names))
    subject, them = ("Sample {} lies", "it") if count == 1 else ("Samples {} lie", "them")
    text, without = f"{subject.format(_series(names))} far from all others.", result.pvalue_without_outliers
    if without is None:
        return f"{text} The verdict includes {them}, and was not tested without."
    if (without <= _LEVEL) == (result.pvalue <= _LEVEL):
        return f"{text} The verdict stands without {them} ({p_equals(without)})."
    outcome = "a difference is" if without <= _LEVEL else "no difference is"
    return f"{text} The verdict does not stand without {them}: {outcome} then detected ({p_equals(without)})."


def _series(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
