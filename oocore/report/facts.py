"""What a result rests on: the groups, the design, the tests and their tables."""

import pandas as pd

from oocore.findings import Findings
from oocore.report.cells import format_label, plain

_MOST_GROUPS_NAMED = 12


def facts(result: Findings) -> dict[str, str]:
    """What was compared and how, by heading."""
    selection = _selection(result)
    return {
        **({"Samples": selection} if selection else {}),
        "Groups": _groups(result),
        "Features": _features(result),
        "Design": _design(result),
        "Tests": _tests(result),
        "P-value": _basis(result),
        "Effect size": _effect(result),
        "Seed": str(result.seed),
    }


def tests_table(result: Findings) -> pd.DataFrame:
    """The table without the columns that would say nothing."""
    idle = ["adjusted_pvalue"] if len(result.table) == 1 else []
    if (result.table["null"] == "permutation").all():
        idle.append("null")
    return result.table.drop(columns=idle)


def follow_ups_table(result: Findings) -> pd.DataFrame | None:
    """The pairs of groups. With several tests their statistic is a p-value, which would only mislead."""
    pairs = result.follow_ups
    return pairs if pairs is None or len(result.table) == 1 else pairs.drop(columns="statistic")


def follow_ups_remark(result: Findings) -> str:
    """Why some pairs have no p-value or had another test, or nothing if there is no such pair."""
    pairs = result.follow_ups
    if pairs is None:
        many = len(result.groups) > 2
        return (
            "There are too many groups to test every pair. Pick some with levels (--levels)." if many else ""
        )
    remarks = []
    if result.settings.get("pairs_by_rotation") and len(result.table) > 1:
        remarks.append(
            "Pairs that are too small for permutation to reach p = 0.05 had the rotation test, which assumes "
            "roughly normal errors of the same spread."
        )
    if pairs["pvalue"].isna().any():
        remarks.append("A pair marked n/a has too few samples for these tests, or shares no stratum.")
    return " ".join(remarks)


def _selection(result: Findings) -> str:
    """How the samples were chosen and summed, if they were."""
    words = {"where": "where", "aggregate": "summed by"}
    parts = [
        f"{word} {plain(result.settings[name])}" for name, word in words.items() if result.settings.get(name)
    ]
    return "; ".join(parts)


def _groups(result: Findings) -> str:
    named = [f"{format_label(label)} (n = {size:,})" for label, size in result.groups.items()]
    if len(named) <= _MOST_GROUPS_NAMED:
        return ", ".join(named)
    rest = f"{len(named) - _MOST_GROUPS_NAMED:,} more; {len(result.labels):,} samples in all"
    return f"{', '.join(named[:_MOST_GROUPS_NAMED])} and {rest}"


def _features(result: Findings) -> str:
    if result.n_features is None:
        return "not known: the distances were precomputed"
    parts = [f"{result.n_features:,}"]
    if result.n_dropped:
        parts.append(f"{result.n_dropped:,} more dropped for missing values")
    if result.n_imputed:
        parts.append(f"{result.n_imputed:,} with missing values imputed")
    if transform := result.settings.get("transform"):
        seed = result.settings.get("transform_seed")
        own_seed = "" if seed in (None, result.seed) else f" (seed {seed})"
        parts.append(f"transform {plain(transform)}{own_seed}")
    if result.settings.get("standardize"):
        parts.append("standardized")
    return "; ".join(parts)


def _design(result: Findings) -> str:
    settings = result.settings
    # Results of format 1 record the strata, but no sentence.
    within = f"Samples were relabelled within each stratum of {settings.get('strata')!r}."
    text = settings.get("relabelling") or (
        within if settings.get("strata") else "Samples were relabelled freely."
    )
    if covariates := settings.get("covariates"):
        text = f"Covariates: {', '.join(map(format_label, covariates))}. {text}"
    return plain(text) + " Outlying samples were not looked for." * bool(settings.get("bins"))


def _tests(result: Findings) -> str:
    count = len(result.table)
    if count == 1:
        return plain(result.table.index[0])
    return f"the {count} below, combined" + ("" if result.settings.get("tests") else " (the default)")


def _effect(result: Findings) -> str:
    chance, settings = result.chance_effect_size, result.settings
    # Results of format 1 have no chance level, and their share ignores the strata.
    adjusted = chance is not None and any(settings.get(name) for name in ("strata", "covariates", "units"))
    whole = f"the dispersion ({plain(result.metric)}){' that the design leaves' * adjusted}"
    share = f"{result.effect_size:.1%} of {whole} lies between groups"
    if chance is None and not settings.get("strata"):
        chance = (len(result.groups) - 1) / (len(result.labels) - 1)
    return share if chance is None else f"{share}; chance alone gives {chance:.1%}"


def _basis(result: Findings) -> str:
    count = result.n_relabellings
    if not count:
        draws = len(result.null_distribution)
        basis = f"from the {result.table['null'].iloc[0]} null" + (f", with {draws:,} draws" if draws else "")
    else:
        basis = f"from all {count:,} relabellings" if result.exact else f"from {count:,} random relabellings"
    random_ties = result.settings.get("random_ties")
    if result.approximate:
        basis = f"approximate, {basis}"
    elif result.exact and not random_ties:
        basis = f"exact, {basis}"
    if count and not result.exact and result.pvalue * (count + 1) < 1.5:
        basis += "; the smallest that so many can give"
    if fewer := result.settings.get("maxima_relabellings"):
        basis += f"; the maxima saw {fewer:,}, so below {1 / fewer:.2g} their p-values are upper bounds"
    return basis + ("; ties were broken at random, so it depends on the seed" if random_ties else "")
