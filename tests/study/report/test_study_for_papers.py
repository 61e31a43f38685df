"""A study's shares of the optimum, data frames, LaTeX table and vector figures."""

import json
import re

import pytest
from study_samples import lines, run, table

import crpa_model as crpa
from crpa_model.study.report.intervals import Interval
from crpa_model.study.report.latex import column, escape


def half(problem):
    return crpa.solve(problem).flows / 2, None


def test_shares_reach_the_rows_the_summary_the_frames_and_the_figures(tmp_path):
    results = run(tmp_path, grid={"snr_db": [-10]}, method=["auto", half], plots="pdf")
    rows, summary = results.to_frame(), results.to_frame("summary")
    assert rows["share_of_optimum"].tolist() == pytest.approx([1, 0.5] * 2, abs=2e-4)
    assert list(rows) == list(table(tmp_path)[0])
    assert summary["share_of_optimum_mean"].tolist() == pytest.approx([1, 0.5], abs=2e-4)
    assert "share of optimum (%)" in str(results)
    latex = (tmp_path / "summary.tex").read_text()
    assert re.search(r"\n\$-10\$ & dpc & half & 2/2 & .* & \$50\.0 \\pm 0\.0\$ \\\\", latex)
    assert not list(tmp_path.glob("*.png"))
    for name in ("rates", "share", "profile"):
        content = (tmp_path / f"{name}.pdf").read_bytes()
        assert b"/MediaBox [ 0 0 252 " in content and b"/Type3" not in content  # 3.5 inches


def test_a_heuristic_scheme_is_not_ranked_below_tdms_own_optimum(tmp_path):
    for exact, shown in (("dpc", True), ("tdm", False)):
        results = run(tmp_path / exact, grid=None, draws=1, schemes=[exact, "wmmse"], tol=1e-2)
        assert ("share" in str(results)) == shown


def test_a_mean_share_is_left_out_where_old_cases_have_none(tmp_path):
    run(tmp_path, grid=None, draws=1, method=half)
    (case,) = map(json.loads, lines(tmp_path))
    del case["share_of_optimum"], case["build"]
    (tmp_path / "cases.jsonl").write_text(json.dumps(case) + "\n")
    assert "share" not in str(run(tmp_path, grid=None, method=half))
    assert [bool(row["share_of_optimum"]) for row in table(tmp_path)] == [False, True]


def test_a_users_own_table_or_figure_in_an_old_folder_is_left_alone(tmp_path, caplog):
    for name in ("summary.tex", "rates.svg"):
        (tmp_path / name).write_text("mine")
    run(tmp_path, grid=None, draws=1, plots=["svg"])
    assert [(tmp_path / name).read_text() for name in ("summary.tex", "rates.svg")] == ["mine"] * 2
    assert "<svg" in (tmp_path / "utility.svg").read_text(encoding="utf-8")
    assert "summary.tex is not this study's" in caplog.text


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(crpa.InputError, match="did you mean 'pdf'"):
        run(tmp_path, plots="pdff")


def test_users_text_stays_text_in_latex():
    assert escape("a_b & 5% #1 $x$ {y}") == r"a\_b \& 5\% \#1 \$x\$ \{y\}"
    assert escape("\\input{x}\n^^5c") == (
        r"\textbackslash{}input\{x\} \textasciicircum{}\textasciicircum{}5c"
    )
    assert escape("[2]*--ü") == "{[}2]{*}-{}-ü"


def test_a_column_has_one_number_of_decimals_and_one_power_of_ten():
    nan = float("nan")
    means = [Interval(1.5e8, 1e8, 2e8), Interval(-2e7, nan, nan), Interval(nan, nan, nan)]
    assert column("a_b", means) == [r"a\_b / $10^{8}$", r"$1.50 \pm 0.50$", "$-0.20$", "--"]
    assert column("gain", [Interval(2, 1, 4)]) == ["gain", r"$2.00\ [1.00, 4.00]$"]
