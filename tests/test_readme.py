"""The README's headlines say what the saved benchmarks say."""

from pathlib import Path

import pytest

from benchmarks.common import saved_table
from benchmarks.figures import validity_rows


def text_of(name):
    return " ".join((Path(__file__).parents[1] / name).read_text(encoding="utf-8").split())


README = text_of("README.md")


@pytest.fixture(scope="module")
def rows():
    return validity_rows()


def test_bias_and_coverage(rows):
    ours, dropped = (rows[rows["Method"] == x] for x in ("Joint", "Complete cases"))
    assert f"Over {len(ours)} estimates" in README
    assert f"at most {ours['Bias in SE'].abs().max()} standard errors" in README
    assert f"covered {ours['Coverage'].min()} to {ours['Coverage'].max()}%" in README
    assert f"off by up to {dropped['Bias in SE'].abs().max()} standard errors" in README


def test_the_error_beside_complete_cases(rows):
    excess = rows.loc[rows["Method"] == "Joint", "RMSE / complete cases'"].astype(float) - 1
    larger = f"larger in {sum(excess > 0)} of those {len(excess)} estimates"
    assert f"{larger}, at worst by {excess.max():.0%}" in README


def test_what_a_declared_analysis_gains_and_costs(rows):
    terms = rows[(rows["Part"] == "analyses") & ~rows["Statistic"].str.match("alpha|mean")]
    lost = -terms["Bias"].str.rstrip("%").astype(float).groupby(terms["Method"]).mean()
    assert f"lost {lost['Joint']:.0f}% of their size on average" in README
    assert f"Undeclared, they lost {lost['Not declared']:.0f}%" in README

    page = text_of("docs/analyses.md")
    assert f"lost {lost['Not declared']:.0f}% of their size on average if they were not" in page
    assert f"and {lost['Joint']:.0f}% if they were." in page
    times = saved_table("speed_analyses")["Times plain imputing's"].astype(float)
    assert f"{times.min()} to {times.max()} times as slow" in page


@pytest.mark.parametrize(
    ("missing", "model", "sentence"),
    [
        ("Real", "linear", "few answers are missing: {Joint} against {Simple}"),
        ("Hidden in all rows", "linear", "linear models gain, {Joint} against {Simple}"),
        ("Hidden only in new rows", "boosting", "complete rows, {Joint} against {Simple}"),
        ("Hidden in all rows", "boosting", "boosted trees lose, {Joint} against {Simple}"),
    ],
)
def test_prediction(missing, model, sentence):
    table = saved_table("prediction").set_index(["Missing values", "Model", "Indicators"])
    assert sentence.format(**table.loc[(missing, model, "none")]) in README


def test_speed():
    table = saved_table("speed_mice")
    mice = table["The same, against quickpred"].astype(int)
    python = table["The same, against pystatistics"].astype(float)
    assert f"{mice.min()} to {mice.max()} times as fast as R's mice" in README
    assert f"{python.min()} to {python.max()} times as fast as pystatistics" in README
