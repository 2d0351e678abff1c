"""A result as HTML: a fragment for notebooks, and one self-contained page."""

from importlib.resources import files
from typing import Any

import xarray as xr

from oocore.errors import import_extra
from oocore.findings import Findings
from oocore.io.base.inputs import check_apart
from oocore.io.base.paths import StrPath
from oocore.io.stores.atomic import StorageOptions, atomic_file, check_target
from oocore.report.cells import format_label, plain
from oocore.report.facts import facts, follow_ups_remark, follow_ups_table, tests_table
from oocore.report.feature_section import feature_section, tested_section
from oocore.report.feature_words import group_sizes, method_remarks, subject
from oocore.report.features import comparisons_tested, computed, level_name
from oocore.report.figures import result_pictures
from oocore.report.markup import as_html, facts_html, table_html
from oocore.report.references import references
from oocore.report.story import story, verdict

#: The suffixes of a page.
PAGE = "html?"
_GIVEN = "(given labels)"
_FEATURE_RECORD = {
    "source": "Source",
    "where": "Samples where",
    "aggregate": "Summed by",
    "transform": "Transform",
    "transform_seed": "Seed of the transform",
    "formula": "Formula",
    "term": "Term",
    "contrast": "Contrast",
    "difference": "Effect",
    "n_samples": "Samples",
    "test": "Test",
    "adjust": "Adjustment",
    "missing": "Missing values",
    "seed": "Seed",
    "version": "Version of oocore",
}


def fragment(result: Findings) -> str:
    """The verdict and its story, any warnings, what it rests on, and the table, for a notebook.

    Examples
    --------
    >>> import oocore
    >>> from oocore.report.html import fragment
    >>> result = oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy")
    >>> "(p = 0.0286)" in fragment(result)
    True
    """
    parts = [f"<p><strong>{as_html(verdict(result))}</strong></p>"]
    parts += [f"<p>{as_html(paragraph)}</p>" for paragraph in story(result)]
    parts += [f"<p><strong>Warning:</strong> {as_html(warning)}</p>" for warning in result.warnings]
    parts += [facts_html(facts(result)), table_html(tests_table(result))]
    return "\n".join(["<div>", *parts, "</div>"])


def check_report(path: StrPath, *, overwrite: bool, storage_options: StorageOptions = None) -> None:
    """Refuse, before any long work, a report that could not be written."""
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "plot", "The report")
    check_target(path, overwrite=overwrite, folder=False, storage_options=storage_options)


def write_report(
    result: Findings,
    path: StrPath,
    *,
    features: xr.Dataset | None = None,
    data: xr.DataArray | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write one page that holds its plots, loads nothing and runs no script.

    Parameters
    ----------
    result : Comparison
    path : str or path
        The path or URL of the file, which appears whole or not at all.
    features : xarray.Dataset, optional
        From `compare_features` on the same groups. Without it, the page lists the features that the default
        test found.
    data : xarray.DataArray, optional
        The result's samples in its order. The page then draws the top features, and reads only those.
    overwrite : bool, default False
        Whether to replace an existing file.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Examples
    --------
    >>> import oocore, pathlib, tempfile
    >>> from oocore.report.html import write_report
    >>> result = oocore.compare([[[0], [1], [2], [3]], [[10], [11], [12], [13]]], tests="energy")
    >>> path = pathlib.Path(tempfile.mkdtemp()) / "report.html"
    >>> write_report(result, path)
    >>> path.read_text(encoding="utf-8").count("<img")
    4
    """
    check_report(path, overwrite=overwrite, storage_options=storage_options)
    section = feature_section(result, features, data)
    _write_page(
        path,
        overwrite,
        storage_options,
        result=result,
        title=_title(result),
        warnings=result.warnings,
        notes=result.notes,
        sections={"Top features": section} if section else {},
        references=references(result) | (section.references if section else {}),
        verdict=verdict(result),
        story=story(result),
        facts=facts(result),
        tests=tests_table(result),
        pairs=follow_ups_table(result),
        pairs_remark=follow_ups_remark(result),
        pictures=result_pictures(result),
        record=_record(result) | (section.record if section else {}),
        command=result.settings.get("command") or _python_call(result),
    )


def write_feature_report(
    features: xr.Dataset,
    path: StrPath,
    *,
    command: str | None = None,
    overwrite: bool = False,
    storage_options: StorageOptions = None,
) -> None:
    """Write a page on a test of each feature alone, with a section for each comparison."""
    check_apart(features, path, storage_options=storage_options)
    check_report(path, overwrite=overwrite, storage_options=storage_options)
    features = computed(features)
    attrs = features.attrs
    sections = {}
    for key, own in comparisons_tested(features).items():
        heading = level_name(features, key) + subject(own.attrs, group_sizes(own)) if key else "Top features"
        sections[heading] = tested_section(own)
    _write_page(
        path,
        overwrite,
        storage_options,
        result=None,
        title="Test of each feature",
        verdict=subject(attrs, group_sizes(features)),
        story=[" ".join(method_remarks(features))],
        warnings=attrs.get("warnings", []),
        notes=attrs.get("notes", []),
        sections=sections,
        references={name: cited for each in sections.values() for name, cited in each.references.items()},
        record={heading: str(attrs[name]) for name, heading in _FEATURE_RECORD.items() if name in attrs},
        command=command,
    )


def _write_page(path: StrPath, overwrite: bool, storage_options: StorageOptions, **parts: Any) -> None:
    jinja2 = import_extra("jinja2", "plot", "The report")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters |= {"plain": plain, "table": table_html, "facts": facts_html}
    template = environment.from_string((files("oocore.report") / "page.html").read_text(encoding="utf-8"))
    page = template.render(parts)
    with atomic_file(path, overwrite=overwrite, storage_options=storage_options) as draft:
        draft.write_text(page, encoding="utf-8")


def _title(result: Findings) -> str:
    names = [format_label(label) for label in result.groups]
    if len(names) == 2 and len("".join(names)) <= 60:
        return f"Comparison of {names[0]} and {names[1]}"
    return f"Comparison of {len(names):,} groups"


def _record(result: Findings) -> dict[str, str]:
    settings = result.settings
    record = {
        "Source": settings.get("source"),
        "Samples where": settings.get("where"),
        "Summed by": settings.get("aggregate"),
        "Transform": settings.get("transform"),
        "Seed of the transform": settings.get("transform_seed"),
        "Tests": "; ".join(result.table.index) + ("" if settings.get("tests") else " (the default)"),
        "Seed": result.seed,
        "Version": f"oocore {result.version}",
    }
    return {heading: str(value) for heading, value in record.items() if value is not None}


def _python_call(result: Findings) -> str:
    """The call, with names standing for the data and for labels that were passed as arrays."""
    defaults = dict.fromkeys(("groups", "tests", "levels", "strata", "covariates", "units", "bins")) | {
        "missing": "raise",
        "standardize": False,
        "drop_incomplete": False,
    }
    arguments = ["data"]
    for name in (*defaults, "n_resamples"):
        if (value := result.settings.get(name, defaults.get(name))) != defaults.get(name):
            arguments.append(f"{name}={name if value == _GIVEN else repr(value)}")
    return f"oocore.compare({', '.join(arguments)}, rng={result.seed})"
