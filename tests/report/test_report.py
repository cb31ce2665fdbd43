"""What a report says, and that each warning appears only with its cause."""

import re
import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import matplotlib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.impute import SimpleImputer

import sklearn_itemimpute as ii
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.inference import pool_alpha, pool_difference, tipping_point
from sklearn_itemimpute.report import _details, write_report
from tests.report.pages import ITEMS, TRIAL, impute, text_of, trial

pytestmark = pytest.mark.slow

matplotlib.use("agg")
ANSWERS, BOOK = make_questionnaire(300, n_scales=2, random_state=0)
SURVEY = ampute(ANSWERS, 0.08, columns=BOOK.items, random_state=0)


@pytest.fixture
def report(tmp_path, monkeypatch):
    # Drawing takes most of the time. The tests in a browser have the figures.
    monkeypatch.setattr(_details, "image", lambda figure, _: matplotlib.pyplot.close(figure) or "")

    def write(imputations, **options):
        write_report(imputations, tmp_path / "report.html", **options)
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        parts = {
            "top": "<main>.*</main>",
            "warnings": '<section class="(warnings|passed)">.*?</section>',
        }
        parts["methods"] = "<blockquote>.*?</details>"
        texts = {name: text_of(re.search(x, page, re.DOTALL)[0]) for name, x in parts.items()}
        return SimpleNamespace(**texts, all=text_of(page))

    return write


def test_a_sound_run_is_said_to_be_so(report):
    imputations = impute(SURVEY, BOOK, m=20)
    page = report(imputations)
    assert page.warnings.startswith("The checks found no problems")
    assert "Not checked: sensitivity to a shift." in page.warnings
    missing = SURVEY[BOOK.items].isna()
    assert f"Of 300 respondents, {missing.any(axis=1).sum()} lacked" in page.top
    assert (
        f"240 answers (8.0%) were missing. The worst item was '{missing.sum().idxmax()}'"
        in page.top
    )
    assert f"A 5 {pool_alpha(imputations)['A'].estimate:.3f} [" in page.top
    assert "missing at random" in page.top


def test_the_methods_paragraph_cites_what_it_lists_and_repeats_the_run(report):
    methods = report(impute(SURVEY, BOOK, ii.TwoWayImputer, residuals="printed")).methods
    assert "5 times" in methods
    assert "(residuals='printed')" in methods
    assert "with seed 7" in methods
    years = re.findall(r"(?:19|20)\d\d(?=\))", methods)
    assert years
    assert all(years.count(year) >= 2 for year in years)


def test_a_seed_is_given_only_if_it_repeats_these_imputations(report):
    first, second = impute(SURVEY, BOOK), impute(SURVEY, BOOK, ii.MultivariateNormalImputer, seed=8)
    assert "seed" not in report(first[2:]).methods
    joined = report(ii.Imputations.concat([first, second])).methods
    assert "with seed 7 and 8" in joined
    assert f"{ii.JointItemImputer.info.description} and by" in joined


def test_nothing_is_claimed_of_a_long_file_or_of_a_third_party_imputer(report):
    read = ii.Imputations.from_long(impute(SURVEY, BOOK).to_long(), BOOK)
    assert "[Say how they were imputed" in report(read).methods
    with pytest.warns(ii.ItemImputeWarning, match="are equal"):
        means = ii.MultipleImputer(SimpleImputer(), n_imputations=2).fit_impute(SURVEY)
    page = report(means.with_codebook(replace(BOOK, categories=None)))
    assert "by SimpleImputer()" in page.methods
    assert "covariates" not in page.methods
    assert "completed tables are equal" in page.warnings


def test_the_paragraph_has_the_design_that_imputed_and_not_a_later_one(report):
    later = impute(SURVEY, BOOK).with_codebook(replace(BOOK, covariates=None, by="group"))
    assert "own model" not in report(later).methods


def test_a_shift_and_a_filter_are_stated(report):
    page = report(impute(SURVEY, BOOK).shift(0.5, columns=["A"]).filter(np.arange(300) < 120))
    assert "shifted the imputed answers to 'A1', 'A2', 'A3', 'A4', 'A5' by +0.5" in page.methods
    assert "for 120 of the 300" in page.methods
    assert "sensitivity analysis" in page.warnings


def test_every_part_of_a_design_is_stated(report):
    rows = np.arange(300)
    table = SURVEY.assign(school=rows // 10, region=rows // 100, w=1 + rows % 3, total=np.nan)
    table["packs"] = np.where((table["group"] == 1) & (rows % 9 > 0), rows % 4, np.nan)
    book = replace(
        BOOK,
        items=[*BOOK.items, "packs"],
        categories=None,
        cluster="school",
        stratum="region",
        weight="w",
        applies_if={"packs": {"group": [1]}},
        bounds={"packs": [0, 3]},
        derived={"total": {"sum": "A"}},
        min_answered=0.5,
    )
    methods = report(impute(table, book, m=2)).methods
    for words in ["nested in 'school'", "('w', 'region')", "did not apply", "bounds", "('total')"]:
        assert words in methods
    assert "fewer than 50% of the items" in methods
    assert "weights, strata and clusters" in methods


def test_a_trial_is_compared_at_its_last_wave_by_analysis_of_covariance(report):
    table = trial(effect=0.5, dropout=0)
    table["arm"] += 2 * (table["id"] % 4 == 0)  # A third arm.
    table["mood"] = table[ITEMS].mean(axis=1)
    before = table[table["time"] == "pre"].set_index("id")["mood"]
    final = table[table["time"] == "post"].assign(before=lambda rows: rows["id"].map(before))
    fit = smf.ols("mood ~ before + C(arm)", final).fit()
    page = report(impute(table.drop(columns="mood"), TRIAL))
    for arm in sorted(set(final["arm"]))[1:]:
        low, high = fit.conf_int().loc[f"C(arm)[T.{arm}]"]
        expected = f"{fit.params[f'C(arm)[T.{arm}]']:.3f} [{low:.3f}, {high:.3f}]"
        title = f"mood at time=post, arm={arm} minus arm=0, adjusted for the baseline"
        assert f"{title}: {expected}" in page.top
    treated = final.loc[final["arm"] == 1, "mood"]
    n = len(treated)
    assert f"arm=1, time=post: mood {n} {n} {treated.mean():.3f} {treated.std():.3f}" in page.all
    assert "p holm" in page.all
    assert "the mean of a person's answers, and not their sum" in page.top
    assert "analysis of covariance" in page.methods


def test_a_trial_with_one_outcome_column_is_compared_too(report):
    table = trial(effect=0.5).drop(columns=ITEMS[1:])
    page = report(impute(table, replace(TRIAL, scales=None)))
    assert "m1 (mean) at time=post, arm=1 minus arm=0, adjusted for the baseline: 0." in page.top


def test_a_shift_of_some_people_is_not_said_to_be_of_all(report):
    table = trial()
    shifted = impute(table, TRIAL).shift_to_reference(0, where=table["id"] < 150)
    has_left = table["m1"].isna() & (table["arm"] == 1)
    counts = f"{np.sum(has_left & (table['id'] < 150))} of the {has_left.sum()} visits"
    assert counts in report(shifted).methods


def test_a_scale_is_compared_only_at_the_waves_that_asked_it(report):
    table = trial(effect=0.5, dropout=0)
    later = table[table["time"] == "post"].assign(time="follow-up", **dict.fromkeys(ITEMS[1:]))
    with warnings.catch_warnings(action="ignore"):
        imputations = impute(pd.concat([table, later], ignore_index=True), TRIAL)
    assert "mood at time=post, arm=1 minus arm=0" in report(imputations).top


@pytest.mark.parametrize(
    ("method", "words"), [("jump", "jump to reference"), ("increments", "copy increments")]
)
def test_reference_based_imputation_is_stated_as_the_assumption(report, method, words):
    page = report(impute(trial(), TRIAL).shift_to_reference(1, method=method, random_state=0))
    assert words in page.top
    assert words in page.methods
    assert "Carpenter, J. R." in page.methods
    assert "arm=0 minus arm=1" in page.top


def test_copy_reference_is_not_called_missing_at_random(report):
    imputer = ii.MultipleImputer(
        ii.JointItemImputer(replace(BOOK, covariates=None)), n_imputations=3
    )
    page = report(imputer.fit(SURVEY[SURVEY["group"] == 0]).impute(SURVEY))
    for text in (page.top, page.methods):
        assert "copy reference" in text
        assert "missing at random" not in text


def test_the_methods_paragraph_names_the_shrinkage(report):
    imputer = ii.MultipleImputer(ii.JointItemImputer(BOOK, shrinkage=0.6), n_imputations=3)
    assert "shrinkage of up to 0.60" in report(imputer.fit_impute(SURVEY)).methods


def test_without_a_baseline_arms_are_compared_as_by_welchs_test(report):
    table = trial(effect=0.5, dropout=0)
    final = table[table["time"] == "post"]
    control, treated = (arm[ITEMS].mean(axis=1) for _, arm in final.groupby("arm"))
    low, high = stats.ttest_ind(treated, control, equal_var=False).confidence_interval()
    expected = f"{treated.mean() - control.mean():.3f} [{low:.3f}, {high:.3f}]"
    at_the_end = impute(table, TRIAL).filter(table["time"] == "post")
    assert f"mood at time=post, arm=1 minus arm=0: {expected}" in report(at_the_end).top


def test_a_panel_is_compared_from_first_to_last(report):
    table = trial().assign(time=[2001, 2002] * 200)
    assert "time=2002 minus time=2001" in report(impute(table, replace(TRIAL, by=None))).top


@pytest.mark.parametrize(("effect", "is_fragile"), [(0.35, True), (1.5, False)])
def test_a_conclusion_that_a_small_shift_overturns_gets_a_warning(report, effect, is_fragile):
    # The standard error is about 0.13, and a shift reaches 30% of one arm.
    assert (
        "overturns the conclusion" in report(impute(trial(effect), TRIAL)).warnings
    ) is is_fragile


def test_ones_own_results_replace_the_comparison_and_are_checked_too(report):
    def effect(imputed):
        return pool_difference(imputed.filter(lambda x: x["time"] == "post"), "mood", by="arm")

    imputations = impute(trial(0.35), TRIAL)
    tipping = tipping_point(imputations, effect, [-1, 0, 1], where=lambda x: x["arm"] == 1)
    page = report(imputations, results={"Effect": effect(imputations), "Sensitivity": tipping})
    assert f"Effect: {effect(imputations).estimate:.3f}" in page.top
    assert "overturns the conclusion on Sensitivity" in page.warnings
    assert "at time=post" not in page.all


def test_added_scores_change_nothing_but_recoded_items_cannot_follow_a_shift(report):
    imputations = impute(trial(), TRIAL)
    assert report(imputations.with_scores()).top == report(imputations).top
    recoded = imputations.assign(m1=lambda table: table["m1"].clip(2))
    assert "not tested by a shift" in report(recoded).warnings


def test_too_few_imputations_and_absent_rows_get_warnings(report):
    book = replace(TRIAL, by=None)
    shown = report(impute(trial(), book, m=2), results={}).warnings
    assert "2 imputations may be too few" in shown
    assert "no row" not in shown
    came = trial().dropna()
    assert f"{400 - len(came)} of the respondents' waves" in report(impute(came, book)).warnings
    assert "no row" not in report(impute(trial(), book).filter(np.arange(400) % 3 > 0)).all
    assert "lacks a scale" not in report(impute(trial(), book).filter(np.arange(400) % 2 > 0)).all


def test_imputations_that_ignore_the_scale_fit_poorly(report):
    assert "fits 'A', 'B' poorly" in report(impute(SURVEY, BOOK, ii.RandomImputer)).warnings


def test_chains_that_stay_apart_get_a_warning(report):
    class Stuck(ii.TwoWayImputer):
        def _fit(self, data, shared, rng):
            super()._fit(data, shared, rng)
            self.trace_ = rng.normal(size=(40, 1)) + 5 * rng.normal()

    assert "R-hat" in report(impute(SURVEY, BOOK, Stuck)).warnings
    assert "R-hat" not in report(impute(SURVEY, BOOK, ii.BayesianTwoWayImputer)).warnings


def test_a_warning_reaches_the_report_though_it_was_silenced(report):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        coded = SURVEY.assign(A1=SURVEY["A1"].mask(np.arange(300) < 3, 99))
        imputations = impute(coded, replace(BOOK, categories=None))
    shown = report(imputations, cautions=["Wave 2 was by phone."]).warnings
    assert "far from the column's other answers" in shown
    assert "Wave 2 was by phone." in shown


def test_every_scale_is_listed_however_many(report):
    table = pd.concat([SURVEY[["B1", "B2"]].add_prefix(f"s{n}") for n in range(65)], axis=1)
    book = ii.Codebook(scales={f"scale{n}": [f"s{n}B1", f"s{n}B2"] for n in range(65)})
    page = report(impute(table.dropna(), book, ii.TwoWayImputer, m=2))
    assert "Alpha runs from" in page.top
    assert "scale64 2 0." in page.all


@pytest.mark.parametrize("convert", [pl.from_pandas, pd.DataFrame.to_numpy])
def test_polars_and_arrays_are_reported_too(report, convert):
    book = ii.Codebook(scales={"B": range(5, 10)}, reverse="auto", by=10)
    assert "=1 minus " in report(impute(convert(SURVEY), book)).top


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"results": {"Effect": 0.4}}, "'Effect'. is of type float"),
        ({"results": [0.4]}, "a dict by title"),
        ({"guess": BOOK}, "not its codebook"),
    ],
)
def test_bad_arguments_leave_no_file(tmp_path, options, message):
    with pytest.raises(TypeError, match=message):
        write_report(impute(SURVEY, BOOK, m=2), tmp_path / "report.html", **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("derived", [None, {"mood": {"sum": "mood"}}])
def test_a_column_of_the_scales_name_is_not_compared_in_its_place(report, derived):
    table = trial(0.5)
    expected = re.search(r"baseline: 0\..*?\]", report(impute(table, TRIAL)).top)[0]
    table["mood"] = table[ITEMS].sum(axis=1, skipna=False)
    imputations = impute(table, replace(TRIAL, derived=derived))
    assert expected in report(imputations).top


def test_people_who_are_left_out_or_imputed_without_any_answer_are_counted(report):
    table = trial(dropout=0)
    table.loc[table["id"] < 30, ITEMS] = np.nan
    assert "30 of the respondents answered no item" in report(impute(table, TRIAL)).warnings
    page = report(impute(table, replace(TRIAL, min_answered=1)))
    assert "60 had too few answers and were left out. No answer" in page.methods
    assert "imputed nothing" in page.methods
    assert "15% of the rows were left out" in page.warnings


@pytest.mark.parametrize("arm", [0, 1])
def test_either_arms_missing_answers_can_overturn_a_conclusion(report, arm):
    table = trial(0.25).where(lambda x: x["arm"] == arm, trial(0.25, dropout=0), axis=0)
    assert f"the imputed answers of arm={arm} are off" in report(impute(table, TRIAL)).warnings


@pytest.mark.parametrize(
    ("waves", "categories", "expected"),
    [
        (["pre", "post"], None, "time=post minus time=pre"),
        (["week 4", "week 12"], None, "time=week 12 minus time=week 4"),
        (["spring", "autumn"], {"time": ["spring", "autumn"]}, "time=autumn minus time=spring"),
        (pd.CategoricalIndex(["a", "b"], ordered=True), None, "time=b minus time=a"),
        (["spring", "autumn"], None, "no known order"),
    ],
)
def test_waves_in_words_are_ordered_by_what_is_known_and_never_by_the_rows(
    report, waves, categories, expected
):
    table = trial(effect=2, dropout=0).assign(time=pd.Index(waves).take([0, 1] * 200))[::-1]
    top = report(impute(table, replace(TRIAL, by=None, categories=categories), m=2)).top
    assert expected in top
    assert f"{expected}: -" not in top


def test_shifts_are_stated_as_they_came_out(report):
    first, second = impute(SURVEY, BOOK), impute(SURVEY, BOOK, seed=8)
    assert report(first.shift(0.5).shift(0.5)).methods.count("by +0.5 points") == 2
    joined = ii.Imputations.concat([first, second.shift(1)])
    assert "In some runs: We then shifted" in report(joined).methods
    with pytest.warns(ii.ItemImputeWarning, match="can move by only"):
        reached = float(re.search(r"by \+([\d.]+) points", report(first.shift(9)).methods)[1])
    assert reached < 4


def test_nothing_is_vouched_for_beyond_what_was_done(report):
    imputations = impute(trial(1.5), TRIAL)
    analysis = partial(pool_difference, outcome="mood", by="arm")
    tiny = {"T": tipping_point(imputations, analysis, [0, 0.01])}
    assert "very small shifts only" in report(imputations, results=tiny).warnings
    unaware = impute(SURVEY, replace(BOOK, covariates=None))
    aware = unaware.with_codebook(replace(BOOK, covariates=None, by="group"))
    assert "did not know 'group'" in report(aware).warnings
    assert "taken as one" in report(impute(trial()[ITEMS].dropna(), None, m=2)).warnings
    with pytest.warns(ii.ItemImputeWarning, match="are equal"):
        methods = report(impute(SURVEY, BOOK, fill="mean")).methods
    assert "not draws" in methods
    assert "sufficed" not in methods


def test_the_scales_factor_model_is_shown_only_if_the_sample_allows_one(report):
    imputer = ii.MultipleImputer(ii.JointItemImputer(BOOK), n_imputations=3, random_state=0)
    assert "Scaled chi-square(34)" in report(imputer.fit_impute(SURVEY)).all
    assert "Factor model" not in report(imputer.fit_impute(SURVEY[:80])).all


def test_a_warning_of_the_factor_model_is_on_the_first_screen(report):
    imputer = ii.MultipleImputer(ii.TwoWayImputer(BOOK), n_imputations=3, random_state=0)
    assert "flatter the model's fit" in report(imputer.fit_impute(SURVEY)).warnings


def test_the_item_table_is_shown(report):
    imputations = impute(SURVEY, BOOK)
    row = repr(ii.inference.pool_items(imputations)).splitlines()[1].split()
    assert "".join(row) in "".join(report(imputations).all.split())
