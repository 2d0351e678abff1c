import io
import re
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import oocore
from oocore.report.cells import format_label, format_pvalue
from oocore.report.text import plain, print_result, print_table, summary, verdict


def words(text):
    return " ".join(text.split())


@pytest.mark.parametrize(
    ("pvalue", "text"),
    [
        (0.028571, "0.0286"),
        (1.0, "1"),
        (3.21e-40, "3.21e-40"),
        (0.050004, "0.050004"),
        (0.049996, "0.049996"),
        (0.05, "0.05"),
        (0.0, "< 1e-300"),
        (np.finfo(float).tiny, "< 1e-300"),
        (np.nan, "n/a"),
    ],
)
def test_a_pvalue_is_never_zero_nor_rounded_across_a_level(pvalue, text):
    assert format_pvalue(pvalue) == text


@pytest.mark.parametrize(
    ("label", "text"),
    [(np.float32(1650.1), "1650.1"), (0.1 + 0.2, "0.3"), (1234.56789, "1234.56789"), (("a", 2), "a, 2")],
)
def test_labels_keep_their_digits(label, text):
    assert format_label(label) == text


def test_plain_shows_what_is_invisible_and_keeps_other_scripts():
    assert plain("a\r\x9b\u202e\udc80\u2028") == r"a\r\x9b\u202e\udc80\u2028"
    assert plain("Größe 对照 می\u200cخواهم") == "Größe 对照 می\u200cخواهم"


@pytest.mark.parametrize(
    ("pvalue", "start"),
    [
        (0.0, "There is very strong evidence that the two groups differ in distribution (p < 1e-300)"),
        (0.005, "There is strong evidence"),
        (0.05, "There is evidence"),
        (0.0501, "No difference between the two groups was detected"),
    ],
)
def test_the_verdict_follows_the_pvalue(result, pvalue, start):
    said = verdict(replace(result, pvalue=pvalue))
    assert said.startswith(start)
    assert ("does not show that they are the same" in said) == (pvalue > 0.05)


def test_the_summary_says_what_the_result_rests_on(result):
    said = words(summary(replace(result, n_dropped=1200, n_imputed=3, warnings=["Take care."])))
    for part in ("control (n = 12), treated (n = 12)", "1,200 more dropped", "3 with missing values imputed"):
        assert part in said
    for part in ("199 random relabellings", "Seed 7", "Warning: Take care.", "chance alone gives 4.3%"):
        assert part in said
    for name, row in result.table.iterrows():
        printed = re.search(rf" {re.escape(name)} (\S+) (\S+) (\S+)", said).groups()
        assert list(map(float, printed)) == pytest.approx(row.iloc[:3].tolist(), rel=5e-3)


def test_the_summary_names_the_kind_of_null(data):
    assert "exact, from all 70 relabellings" in repr(oocore.compare(data[:8], "group", "energy"))
    assert "from the exact null" in repr(oocore.compare(data, "group", "hamiltonian-path", rng=0))
    known = oocore.precomputed(abs(np.subtract.outer(np.arange(8.0), np.arange(8.0))))
    assert "precomputed" in repr(oocore.compare(known, list("aaaabbbb"), "energy"))


def test_only_the_smallest_possible_pvalue_is_called_so(result):
    assert "the smallest" in words(summary(replace(result, pvalue=1 / 200)))
    assert "the smallest" not in words(summary(replace(result, pvalue=2 / 200)))


def test_the_share_by_chance_follows_the_strata(data):
    paired = oocore.compare(data, "group", "energy", strata=np.arange(24) // 2, n_resamples=99, rng=0)
    assert "within each stratum" in words(repr(paired))
    assert "that the design leaves lies between groups; chance alone gives 8.3%" in words(repr(paired))
    assert "chance alone" not in words(repr(replace(paired, chance_effect_size=None)))


def test_showing_a_result_runs_no_follow_ups(hostile):
    untouched = replace(hostile, _follow_ups=lambda: pytest.fail("the follow-ups were computed"))
    assert "6 groups" in repr(untouched)
    assert "6 groups" in untouched._repr_html_()


def test_pairs_without_a_pvalue_are_explained(hostile, capsys):
    print_result(replace(hostile, _follow_ups=lambda: hostile.follow_ups.assign(pvalue=np.nan)))
    assert "A pair marked n/a" in capsys.readouterr().out
    print_result(replace(hostile, _follow_ups=lambda: None))
    assert "too many groups" in capsys.readouterr().out


def test_labels_stay_text_in_a_terminal(hostile, hostile_labels, capsys, monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)
    print_result(replace(hostile, warnings=["for standard error"]))
    printed = capsys.readouterr().out
    pairs = printed.partition("Pairs of groups")[2]
    assert [pairs.count(shown) for shown in hostile_labels.values()] == [5] * 6
    assert all(shown in words(repr(hostile)) for shown in hostile_labels.values())
    assert not re.search("[\x1b\x07]|for standard error", printed + repr(hostile))


def test_a_result_fits_80_columns(result, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    name = "edge-count:metric=madd_bounded,graph=knn,k=10,weighted=True"
    print_result(replace(result, pvalue=0.4, table=result.table.rename({result.table.index[0]: name})))
    printed = capsys.readouterr().out
    assert max(map(len, printed.splitlines())) <= 80
    assert "(p = 0.4)" in printed
    assert "weighted=True" in printed


@pytest.mark.parametrize("width", ["20", "80", None])
def test_labels_and_results_are_never_cut_off(width, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", width) if width else monkeypatch.delenv("COLUMNS", raising=False)
    frame = pd.DataFrame({"about": ["Z" * 150], "pvalue": [1.25e-11]}, pd.Index(["Q" * 200], name="set"))
    print_table(frame, "[bold]Sets")
    printed = capsys.readouterr().out
    assert printed.count("Q") == 200
    assert "1.25e-11" in printed
    assert "[bold]Sets" in printed
    assert ("Q" * 200 in printed) == (width is None)
    assert max(line.find("1.25e-11") for line in printed.splitlines()) < 80


@pytest.mark.parametrize("width", [60, 80, 200, None])
@pytest.mark.parametrize("n_annotations", [1, 30])
def test_annotations_give_way_to_the_results(width, n_annotations, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", str(width)) if width else monkeypatch.delenv("COLUMNS", raising=False)
    header = "sp|P02768|ALBU_HUMAN Albumin OS=Homo sapiens OX=9606 GN=ALB PE=1 SV=2;" * 9
    about = {f"about {n}": [1234567.125 if n % 2 else header] * 2 for n in range(n_annotations)}
    results = {"statistic": [8.5, 7.5], "pvalue": [1e-5, 2e-5], "adjusted_pvalue": [0.003, 0.004]}
    print_table(pd.DataFrame(about | results, pd.Index(["P02768", "P01024"], name="feature")), "Features")
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= (width or 120)
    assert lines[3].startswith("P02768   sp|P02768")
    assert "..." in lines[3]
    assert lines[4].split()[-3:] == ["7.5", "2e-05", "0.004"]
    assert ("no room for 'about" in "".join(lines)) == (n_annotations > 1)


def test_an_ascii_pipe_gets_escapes(monkeypatch):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", pipe)
    print_table(pd.DataFrame({"pvalue": [0.5]}, ["Größe"]), "Sets")
    assert rb"Gr\xf6\xdfe" in pipe.buffer.getvalue()


def test_text_and_fragments_need_no_extra(result, monkeypatch):
    for name in list(sys.modules):
        if name.partition(".")[0] in ("matplotlib", "jinja2"):
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("oocore.report."):
            monkeypatch.delitem(sys.modules, name)
    assert "control (n = 12)" in repr(result)
    assert "control (n = 12)" in result._repr_html_()
