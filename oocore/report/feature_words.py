"""The words for a result of `compare_features`, the same in a terminal, a plot and a page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from oocore.report.canvas import fitted
from oocore.report.features import compared_pair, count_tested, heading, reference_name, tested_pvalues

_MOST_GROUPS_NAMED = 8
_REFERENCES = {
    "cramer-von-mises": ["Anderson (1962)", "Kiefer (1959)", "Besag and Clifford (1991)"],
    "wilcoxon": ["Wilcoxon (1945)", "Mann and Whitney (1947)", "Kruskal and Wallis (1952)"],
    "moderated-t": ["Smyth (2004)"],
    "voom": ["Law et al. (2014)", "Robinson and Oshlack (2010)", "Smyth (2004)"],
    "fdr": ["Benjamini and Hochberg (1995)"],
    "fwer": ["Westfall and Young (1993)"],
    "holm": ["Holm (1979)"],
    "tfce": ["Smith and Nichols (2009)"],
}


def compares_means(features: xr.Dataset) -> bool:
    """Whether the test was one of the t tests. Results of the first release do not name theirs."""
    return features.attrs.get("test") in ("t", "moderated-t", "voom")


def is_one_sample(features: xr.Dataset) -> bool:
    return heading(features) == "mean - 0" and "groups" not in features.attrs


def has_inflation(features: xr.Dataset) -> bool:
    """Whether the data were genotypes, among which the inflation shows a fault."""
    return "inflation" in features.attrs


def has_signed_statistic(features: xr.Dataset) -> bool:
    """Whether the statistic has the sign of the effect, if there is one."""
    return compares_means(features) or features.attrs.get("test") == "wilcoxon"


def statistic_name(features: xr.Dataset) -> str:
    if features.attrs.get("test") == "wilcoxon":
        return "Wilcoxon's z" if "effect" in features else "Kruskal–Wallis H"
    if not compares_means(features):
        return "Cramér–von Mises statistic"
    letter = "t" if "effect" in features else "F"
    return letter if features.attrs["test"] == "t" else f"Moderated {letter}"


def effect_name(features: xr.Dataset) -> str:
    """The title of an axis of effects."""
    if features.attrs.get("test") == "voom":
        return with_direction("log₂ fold change", features)
    if is_one_sample(features):
        return "Mean"
    if compares_means(features) and compared_pair(features):
        return with_direction("Difference of means", features)
    return with_direction("Effect", features)


def with_direction(name: str, features: xr.Dataset) -> str:
    """The title of an axis of signed values, which says what their sign means."""
    if pair := compared_pair(features):
        return f"{name} (above 0: higher in {fitted(pair[1], 18)})"
    difference = heading(features)
    return name if difference is None else f"{name} ({fitted(difference, 44)})"


def effect_meaning(features: xr.Dataset) -> str:
    """A plain sentence on what the effect is."""
    difference = heading(features)
    pair = compared_pair(features)
    is_voom = features.attrs.get("test") == "voom"
    if not compares_means(features):
        first, second = pair or ("the first group", "the second group")
        meaning = f"the chance that a value in {second} exceeds one in {first}, less ½"
    elif is_one_sample(features):
        meaning = "the mean log₂ CPM" if is_voom else "the mean"
    elif pair and is_voom:
        meaning = f"the log₂ fold change from {pair[0]} to {pair[1]}"
    elif pair:
        meaning = f"the mean in {pair[1]} less the mean in {pair[0]}"
    else:
        meaning = _change(str(difference))
        if is_voom:
            meaning += ", as a log₂ fold change"
    adjusted = [word for word in ("strata", "covariates") if features.attrs.get(word)]
    beyond = f", adjusted for the {' and the '.join(adjusted)}" if adjusted else ""
    return f"The effect is {meaning}{beyond}."


def sign_meaning(features: xr.Dataset) -> str | None:
    """A sentence on what a positive value means, if the result has signs."""
    difference = heading(features)
    if difference is None:
        return None
    word = "sign" if features.attrs.get("adjust") == "tfce" else "effect"
    if pair := compared_pair(features):
        meaning = f"A positive {word} means higher in {pair[1]} ({difference})."
    elif "reference" in features.attrs:
        meaning = f"A positive {word} means higher in the group than in {reference_name(features.attrs)}."
    elif is_one_sample(features):
        meaning = f"A positive {word} means that the mean is above 0."
    else:
        meaning = f"A positive {word} means that {_change(difference)} is above 0."
    return f"{meaning} Effects are log2 fold changes." if features.attrs.get("test") == "voom" else meaning


def _change(difference: str) -> str:
    """Words for an effect that is no difference of two groups: a slope, a contrast or an interaction."""
    noun = "change" if difference.startswith("per unit of ") else "contrast"
    return f"the {noun} {difference}"


def subject(record: Mapping[str, Any], sizes: Mapping[Any, int]) -> str:
    """What was tested, to open a sentence: the groups with their sizes, a contrast, a term or the mean."""
    groups = [f"{label} ({size:,})" for label, size in sizes.items()]
    formula = record.get("formula")
    term = record.get("term")
    if record.get("contrast"):
        return f"{record['contrast']}, among {', '.join(groups)}"
    if "reference" in record and reference_name(record) not in sizes:
        each = ", ".join(groups) if len(groups) <= _MOST_GROUPS_NAMED else f"{len(groups):,} groups"
        return f"{each}, each against {reference_name(record)}"
    if formula is None:
        return " against ".join(groups)
    tested = "The mean" if term == "1" else f"The term {term}"
    if formula.strip(" ~") != term:
        tested += f" in {formula}"
    if groups:
        return f"{tested}, among {', '.join(groups)}"
    if record.get("n_samples") and not record.get("split_by"):
        return f"{tested}, over {record['n_samples']:,} samples"
    return tested


def group_sizes(features: xr.Dataset) -> dict[str, int]:
    """The number of samples in each group that has any. It is empty for a continuous term or one sample."""
    sizes = zip(features.attrs.get("groups", ()), features.attrs.get("group_sizes", ()), strict=False)
    return {label: size for label, size in sizes if size}


def outcome_remarks(features: xr.Dataset) -> list[str]:
    """Sentences on the features of one level that were not tested, and on the inflation of genotypes."""
    attrs = features.attrs
    n_with_pvalue = int(features["pvalue"].count())
    n_constant = n_with_pvalue - count_tested(features)
    n_left_out = features["pvalue"].size - n_with_pvalue - attrs.get("n_dropped", 0)
    sentences = []
    if n_constant:
        sentences.append(f"Another {n_constant:,} do not vary, and were not tested.")
    if n_left_out > 0 and attrs.get("test") == "voom":
        sentences.append(f"Another {n_left_out:,} have too few reads, and were not tested.")
    elif n_left_out > 0 and attrs.get("missing") == "omit":
        sentences.append(f"Another {n_left_out:,} have too few observed values, and were not tested.")
    if has_inflation(features):
        ratio = inflation(features)
        sentences.append(f"The inflation, the median chi-square over its value by chance, is {ratio:.3g}.")
    return sentences


def inflation(features: xr.Dataset) -> float:
    """The median chi-square over that of the null distribution (Devlin and Roeder 1999)."""
    pvalues = tested_pvalues(features)
    return float(special.chdtri(1, np.median(pvalues)) / special.chdtri(1, 0.5)) if pvalues.size else np.nan


def method_remarks(features: xr.Dataset) -> list[str]:
    """Sentences on what the test was, and on what it allowed for."""
    attrs = features.attrs
    sentences = []
    n_dropped = attrs.get("n_dropped", 0)
    n_imputed = attrs.get("n_imputed", 0)
    if attrs.get("missing") == "omit":
        sentences.append("Each feature was fitted on the samples that have it.")
    elif n_dropped or n_imputed:
        most = "up to " if {"split_by", "reference"} & attrs.keys() else ""
        sentences.append(f"For missing values, {most}{n_dropped:,} were dropped and {n_imputed:,} imputed.")
    covariates = attrs.get("covariates")
    adjusted = f", adjusted for {', '.join(map(str, covariates))}" if covariates else ""
    if "test" in attrs:
        sentences.append(f"The test is {attrs['test']}{adjusted}.")
    if "basis" in attrs:
        sentences.append(attrs["basis"])
    structure = [attrs[name] for name in ("strata", "sample_units") if name in attrs]
    if "relabelling" in attrs and (structure or covariates or "formula" in attrs or "contrast" in attrs):
        sentences.append(attrs["relabelling"])
    elif structure:
        sentences.append(f"The model allows for {' and '.join(map(repr, structure))}.")
        if "replicates" in attrs:
            sentences.append(attrs["replicates"])
    if "heritability" in attrs:
        most = "up to " if {"split_by", "reference"} & attrs.keys() else ""
        sentences.append(f"The trait's heritability is {most}{attrs['heritability']:.2f}.")
    return sentences


def feature_references(features: xr.Dataset) -> list[str]:
    """The sources of the test and of the adjustment."""
    test = features.attrs.get("test", "cramer-von-mises")
    adjust = features.attrs.get("adjust", "fdr")
    if adjust == "fwer" and (test in ("voom", "wilcoxon") or features.attrs.get("missing") == "omit"):
        adjust = "holm"
    references = [reference for name in (test, adjust) for reference in _REFERENCES.get(name, [])]
    if test == "wilcoxon" and "strata" in features.attrs:
        references.append("van Elteren (1960)")
    if features.attrs.get("relatedness"):
        references.append("Kang et al. (2010)")
    return references
