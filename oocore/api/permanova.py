"""`permanova`: how much of the distances between samples does each term of a linear model explain?"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import oocore
from oocore.api.checks import study_warnings, tallies_for
from oocore.api.covariates import Covariates, as_covariates
from oocore.api.data import as_data
from oocore.api.design_warnings import few_degrees, resolution_warning, uneven_units
from oocore.api.formula import Formula
from oocore.api.grouping import Grouping, as_blocks, name_of
from oocore.api.labels import Labelled, annotation_names, per_sample
from oocore.api.pooling import Input, said
from oocore.api.progress import progress_bar
from oocore.api.stored import PRECOMPUTED, Matrices
from oocore.api.term_designs import Blocks, TermDesigns
from oocore.errors import InputError, check_count, listing, unknown
from oocore.methods.engine import summaries_for
from oocore.methods.gower import gower_centred
from oocore.methods.permanova import Model, TermTest
from oocore.metrics import MADD, Metric, MetricLike, as_metric
from oocore.seeds import as_seed
from oocore.stream.blas import blas_threads_for
from oocore.stream.memory import check_fits

_SUMS = ["Residual", "Total"]


def permanova(
    data: Any,
    formula: str,
    *,
    metric: MetricLike = "euclidean",
    by: str = "margin",
    strata: Any = None,
    units: Any = None,
    n_resamples: int = 9999,
    rng: Any = None,
    drop_incomplete: bool = False,
    progress: bool | None = None,
    sample_dim: str = "sample",
    missing: str = "raise",
    standardize: bool = False,
) -> pd.DataFrame:
    """Divide the sum of squared distances among the terms of a formula, and test each, in one pass.

    With G = -½ C (D∘D) C for the distances D and the centring matrix C, a term's sum of squares is tr(HG),
    where H projects on what the term adds to those it is adjusted for. The statistic is the pseudo-F: that
    over its degrees of freedom, against the same for the residual. The figures are those of vegan's
    ``adonis2``.

    Parameters
    ----------
    data : DataArray, Dataset, DataFrame or path
        The samples, as for `pairwise`; or the result of `pairwise` or `precomputed`.
    formula : str
        The right-hand side of a formula over the sample coordinates, such as ``"batch + dose * sex"``.
        Numbers enter linearly, and text, booleans, categories and ``C(name)`` as factors. Names may hold
        spaces and dashes; others go in backticks.
    metric : str, Separable or MADD, default "euclidean"
        As for `pairwise`, such as ``"braycurtis"``.
    by : {"margin", "terms"}
        Whether a term is adjusted for all others that do not contain it, or only for those before it.
    strata : str or array-like, optional
        Batches or pairs. Samples are relabelled only within each.
    units : str or array-like, optional
        The donor, subject, cage or plate that each sample came from. Whole units are relabelled for a term
        that is constant within them, and their samples for one that varies there.
    drop_incomplete : bool, default False
        Whether to leave out samples that lack a variable of the formula, a stratum or a unit.
    n_resamples, rng, progress, sample_dim, missing, standardize
        See `compare`.

    Returns
    -------
    pandas.DataFrame
        A row for each term, then ``Residual`` and ``Total``, with ``df``, ``sum_of_squares``, ``r2``,
        ``statistic`` and ``pvalue``. Strata and units change only the p-values. In its ``attrs``, ``exact``
        says whether every p-value is from an exact test, ``approximate`` lists the terms whose is not, and
        ``relabelling`` describes each term's test. They also hold the ``warnings`` and the ``seed``.

    References
    ----------
    Anderson (2001), A new method for non-parametric multivariate analysis of variance; McArdle and Anderson
    (2001), Fitting multivariate models to community data.

    Examples
    --------
    >>> import numpy as np, pandas as pd, oocore
    >>> table = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 50)))
    >>> table.iloc[:15] += 0.5
    >>> table = table.assign(diet=np.repeat(["fat", "lean"], 15), age=np.arange(30) % 7)
    >>> result = oocore.permanova(table, "diet + age", rng=0)
    >>> result["df"].to_dict()
    {'diet': 1, 'age': 1, 'Residual': 27, 'Total': 29}
    >>> (result["pvalue"].dropna() < 0.01).to_dict()
    {'diet': True, 'age': False}
    """
    check_count("n_resamples", n_resamples)
    parsed, chosen, seed = Formula.of(formula), as_metric(metric), as_seed(rng)
    given = Input.of(
        as_data(data, sample_dim, None, parsed.names, strata, units), missing, standardize, progress
    )
    data, stored, blocks = given.data, given.stored, {"strata": name_of(strata), "units": name_of(units)}
    rows, warnings = _complete(data, parsed, [strata, units], drop_incomplete)
    check_fits(64 * len(rows) ** 2, f"Testing {len(rows):,} samples")
    if isinstance(chosen, MADD):
        chosen.check(len(rows))

    annotations = as_covariates(data, parsed.names, rows, warnings)
    model = Model(parsed.terms(annotations), by)
    model.check()
    if clash := [term.name for term in model.terms if term.name in _SUMS]:
        raise InputError(f"The table has a row {clash[0]!r} of its own. Give that coordinate another name.")
    warnings += _typing_warnings(annotations, model)
    designs = TermDesigns(
        model,
        Blocks(strata, *as_blocks(data, strata, rows, ("stratum", "strata"), warnings)),
        Blocks(units, *as_blocks(data, units, rows, ("unit", "units"), warnings)),
    )
    tests, relabelling = _tests(designs, n_resamples, warnings)
    kept = min(n_resamples, max(test.design.count for test in tests.values()))
    check_fits(64 * kept, f"Keeping {kept:,} resamples", "Ask for fewer.")
    if stored:
        warnings += stored.warnings(stored.variables_for([chosen]).values(), len(rows))
    said(warnings)

    matrices, tallies = _read(given, chosen, rows)
    for name, grouping in _groupings(tests, annotations, rows, blocks).items():
        found = study_warnings(data.assign_coords(matrices.tallies), grouping, tallies)
        warnings += said([_about(name, text) for text in found])
    gram = _gower(matrices, chosen)
    with progress_bar("Relabelling", progress) as advance, blas_threads_for(len(rows)):
        table = _table(model, gram)
        step = advance and (lambda share: advance(share / len(tests)))
        table["pvalue"] = pd.Series(
            {n: test.pvalue(gram, n_resamples, seed, step) for n, test in tests.items()}
        )
    table.attrs = {
        "formula": formula,
        "by": by,
        "metric": PRECOMPUTED if given.is_precomputed else chosen.name,
        **blocks,
        "n_samples": len(rows),
        "n_features": matrices.n_features,
        "n_dropped": matrices.n_dropped,
        "n_imputed": matrices.n_imputed,
        "exact": all(test.exact for test in tests.values()),
        "approximate": [name for name, test in tests.items() if not test.exact],
        "relabelling": relabelling,
        "warnings": warnings,
        "n_resamples": int(n_resamples),
        "seed": seed,
        "version": oocore.__version__,
    }
    return table


def _complete(
    data: Labelled, formula: Formula, blocks: list[Any], drop: bool
) -> tuple[np.ndarray, list[str]]:
    """The samples to use, and a warning if they are not all."""
    for name in formula.names:
        if name not in annotation_names(data):
            error = unknown("sample coordinate in the formula", name, annotation_names(data))
            raise InputError(f"{error}{' To subtract, put a space before the minus.' * ('-' in name)}")
    roles = [(name, repr(name)) for name in formula.names] + [*zip(blocks, ("strata", "units"), strict=True)]
    gaps = {role: per_sample(data, given, role, []).isna() for given, role in roles if given is not None}
    incomplete = np.any(list(gaps.values()), axis=0)
    if not incomplete.any():
        return np.arange(len(incomplete)), []
    ids = next(iter(gaps.values())).index[incomplete]
    which = f"no value of {' or '.join(role for role, gap in gaps.items() if gap.any())}: {listing(ids)}"
    if not drop or incomplete.all():
        way_out = "" if drop else ", or leave those samples out with drop_incomplete=True (--drop-incomplete)"
        raise InputError(f"{len(ids):,} of {len(incomplete):,} samples have {which}. Fill them in{way_out}.")
    return np.flatnonzero(~incomplete), [f"Left out {len(ids):,} samples, which have {which}."]


def _typing_warnings(annotations: pd.DataFrame, model: Model) -> list[str]:
    """Those on variables that stand bare in the formula, since a function shows what type was meant."""
    bare = {factor.name for term in model.terms for factor in term.factors}
    found = Covariates(annotations[[name for name in annotations if name in bare]]).warnings()
    return [re.sub(r"give it as text or categories.*", "wrap its name in C().", text) for text in found]


def _about(term: str, warning: str) -> str:
    """A warning that speaks of groups and covariates, for a term of a formula."""
    return f"For the term {term!r}: " + re.sub(
        r"add covariates=\[(.*?)\] .*", r"add \1 to the formula.", warning
    )


def _tests(
    designs: TermDesigns, n_resamples: int, warnings: list[str]
) -> tuple[dict[str, TermTest], dict[str, str]]:
    """The test of each term that has one, and a sentence on every term."""
    tests, relabelling = {}, {}
    for term in designs.model.terms:
        try:
            tests[term.name], relabelling[term.name] = designs.test(term)
        except InputError as error:
            relabelling[term.name] = f"Not tested. {error}"
            # A term that only adjusts for the strata is not meant to be tested.
            if term.name not in (designs.strata.given,) * isinstance(designs.strata.given, str):
                warnings.append(f"The term {term.name!r} has no p-value. {error}")
        else:
            design = tests[term.name].design
            found = resolution_warning(design, n_resamples) + few_degrees(design) + uneven_units(design)
            warnings += [_about(term.name, text) for text in found]
    if not tests:
        name, reason = next(iter(relabelling.items()))
        raise InputError(f"The term {name!r} cannot be tested.{reason.removeprefix('Not tested.')}")
    return tests, relabelling


def _read(given: Input, metric: Metric | MADD, rows: np.ndarray) -> tuple[Matrices, np.ndarray | None]:
    """The distances, and the tallies of each sample if this pass made any."""
    if given.stored:
        return given.stored.load(given.stored.variables_for([metric]), rows), None
    (summary,), tallies = summaries_for([metric]), tallies_for(given.data, given.cleaning.missing)
    reduced = given.read((summary, *tallies), rows)
    matrices = Matrices(
        {summary: reduced.results[0]}, reduced.n_features, reduced.n_dropped, reduced.n_imputed
    )
    return matrices, reduced.results[1] if tallies else None


def _groupings(
    tests: dict[str, TermTest], annotations: pd.DataFrame, rows: np.ndarray, settings: dict[str, Any]
) -> dict[str, Grouping]:
    """Each factor among the main effects, as the groups that the checks of a study look at."""
    groupings = {}
    for term, test in tests.items():
        name = term if term in annotations else term.removeprefix("C(").removesuffix(")")
        if name in annotations and test.design.categorical:
            first = np.unique(test.design.by_sample(test.design.codes), return_index=True)[1]
            design = replace(test.design, labels=tuple(annotations[name].iloc[first]))
            groupings[term] = Grouping(
                design, rows, annotations.index, [], settings | {"covariates": [*annotations]}
            )
    return groupings


def _gower(matrices: Matrices, metric: Metric | MADD) -> np.ndarray:
    """The products of the samples' principal coordinates."""
    ((held, distances),) = matrices.values.items()
    if isinstance(metric, MADD) and held != metric:
        distances = metric.derive(distances)
    if not distances.any():
        raise InputError(
            "All samples are 0 apart, so there is nothing to explain. Check the data and metric."
        )
    return gower_centred(distances)


def _table(model: Model, gram: np.ndarray) -> pd.DataFrame:
    sums, df = model.sums_of_squares(gram), model.degrees_of_freedom
    sums[abs(sums) < 1e-12 * sums[-1]] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.r_[sums[:-2] / df[:-2] / (sums[-2] / df[-2]), np.nan, np.nan]
    index = pd.Index([term.name for term in model.terms] + _SUMS, name="term")
    return pd.DataFrame({"df": df, "sum_of_squares": sums, "r2": sums / sums[-1], "statistic": ratios}, index)
