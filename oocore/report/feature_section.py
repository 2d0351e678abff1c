"""The report's section on single features."""

from dataclasses import dataclass, field, replace

import pandas as pd
import xarray as xr

from oocore.errors import InputError, listing
from oocore.findings import Findings
from oocore.report.clusters import top_clusters
from oocore.report.feature_labels import for_reading
from oocore.report.feature_words import (
    effect_meaning,
    feature_references,
    group_sizes,
    method_remarks,
    outcome_remarks,
    subject,
)
from oocore.report.features import computed, count_tested, one_comparison, top_features
from oocore.report.figures import Picture, feature_pictures, leading_pictures, top_feature_pictures
from oocore.report.one_group import one_group_parts

_ADJUSTMENTS = {
    "fdr": "the false discovery rate",
    "fwer": "the family-wise error rate",
    "tfce": "the family-wise error rate, after threshold-free cluster enhancement",
}
_RECORDED = ("test", "formula", "term", "contrast", "reference", "adjust", "n_resamples", "missing", "seed")
_BY_CHANCE = " The list below may therefore be chance alone."


@dataclass(frozen=True, eq=False)
class FeatureSection:
    top: pd.DataFrame
    summary: str
    remarks: list[str]
    pictures: list[Picture]
    clusters: pd.DataFrame | None = None
    #: Under its title, each list of the features that one group alone has, and a sentence on the others.
    one_group: dict[str, pd.DataFrame] = field(default_factory=dict)
    partly_seen: str | None = None
    warnings: list[str] = field(default_factory=list)
    #: What it adds to the page's references and to its record of the run.
    references: dict[str, str] = field(default_factory=dict)
    record: dict[str, str] = field(default_factory=dict)


def feature_section(
    result: Findings, features: xr.Dataset | None, data: xr.DataArray | None
) -> FeatureSection | None:
    """From `compare_features` if that was run, or else from what the comparison ranked on its way."""
    if features is not None:
        features = one_comparison(features, "The report")
        _check_same_groups(result, features)
        return _beside_comparison(result, computed(features), data)
    if result.leading_features is not None:
        return _leading(result, result.leading_features, data)
    if data is not None:
        raise InputError(
            "The data is only used to draw the top features, and these tests name none. "
            "Give features from compare_features too."
        )
    return None


def _leading(result: Findings, table: pd.DataFrame, data: xr.DataArray | None) -> FeatureSection:
    found = int((table["adjusted_pvalue"] <= 0.05).sum())
    share = "Each" if found == len(table) else str(found or "None")
    verb = "have" if 1 < found < len(table) else "has"
    summary = (
        f"These features differ most. {share} of them {verb} a p-value of 0.05 or less, adjusted for the "
        "family-wise error rate over all features."
    )
    sign = f", and is positive where {list(result.groups)[1]} is higher" if len(result.groups) == 2 else ""
    remarks = [f"The statistic is the feature's correlation with the groups{sign}."]
    remarks.append(
        "A test of each feature, at a false discovery rate, finds more and adds a volcano plot: add "
        "--features moderated-t to the command, or for counts --features voom, or give the report the result "
        "of compare_features."
    )
    pictures = [] if data is None else leading_pictures(result, table.head(found), data)
    return FeatureSection(table, summary if found else summary + _BY_CHANCE, remarks, pictures)


def tested_section(features: xr.Dataset) -> FeatureSection:
    """The section on a computed result of `compare_features`, or on one level of it."""
    attrs = features.attrs
    summary = ""
    clusters = None
    if "adjusted_pvalue" in features:
        found = int((features["adjusted_pvalue"] <= 0.05).sum())
        summary = (
            f"Features with an adjusted p-value of 0.05 or less: {found:,} of {count_tested(features):,}."
        )
        if control := _ADJUSTMENTS.get(attrs.get("adjust", "")):
            summary += f" The adjustment controls {control}."
        if not found:
            summary += _BY_CHANCE
        elif attrs.get("adjust") == "tfce":
            clusters = top_clusters(features)
    sentences = [summary, *outcome_remarks(features)]
    one_group, partly_seen = one_group_parts(features)
    if one_group:
        count = sum(map(len, one_group.values()))
        sentences.append(
            f"Features that one group alone has, in all its samples, are listed below: {count:,}."
        )
    cited = "; ".join(feature_references(features))
    return FeatureSection(
        top=for_reading(top_features(features)),
        summary=" ".join(sentences),
        remarks=[effect_meaning(features)] if "effect" in features else [],
        pictures=feature_pictures(features),
        clusters=clusters,
        one_group={title: for_reading(table, whole_ids=True) for title, table in one_group.items()},
        partly_seen=partly_seen,
        references={"single features": f"{cited}."} if cited else {},
    )


def _beside_comparison(result: Findings, features: xr.Dataset, data: xr.DataArray | None) -> FeatureSection:
    attrs = features.attrs
    section = tested_section(features)
    summary = section.summary
    if "formula" in attrs or "contrast" in attrs:
        summary = f"{subject(attrs, group_sizes(features))}. {summary}"
    of_top = [] if data is None else top_feature_pictures(result, features, data)
    settings = ", ".join(f"{name} {attrs[name]}" for name in _RECORDED if name in attrs)
    return replace(
        section,
        summary=summary,
        remarks=[*section.remarks, *method_remarks(features)],
        pictures=[*section.pictures, *of_top],
        warnings=[text for text in attrs.get("warnings", []) if text not in result.warnings],
        record={"Features": settings} if settings else {},
    )


def _check_same_groups(result: Findings, features: xr.Dataset) -> None:
    sizes = {str(label): size for label, size in result.groups.items()}
    theirs = [str(label) for label in features.attrs.get("groups", sizes)]
    if sorted(sizes) != sorted(theirs):
        raise InputError(
            f"The features compare {listing(theirs)}, but the result compares {listing(sizes)}. "
            "Give compare_features the same groups and levels."
        )
    expected = [sizes[name] for name in theirs]
    sums_units = features.attrs.get("test") == "voom" and "sample_units" in features.attrs
    if list(features.attrs.get("group_sizes", expected)) != expected and not sums_units:
        raise InputError(
            "The features were tested on groups of other sizes than the result's. "
            "Give compare_features the same samples."
        )
