"""Diaries and irregular visits. ``benchmarks.validity`` runs the diaries at length."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.structure_studies import diary
from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.evaluation import missingness
from sklearn_itemimpute.report import write_report
from tests.studies import MOOD, hide, likert_items

MODELS = pytest.mark.parametrize("cls", [JointItemImputer, MultivariateNormalImputer])
FIELDS = {"scales": {"mood": MOOD}, "person": "id", "wave": "day"}


def impute(table, cls=JointItemImputer, m=3, **fields):
    imputer = cls(Codebook(**FIELDS | fields), n_iter=5)
    return MultipleImputer(imputer, n_imputations=m, random_state=0).fit_impute(table)


def days(n_people=30, n_days=20):
    """A complete diary, and the same with 30% of the days empty."""
    rng, (person, day) = np.random.default_rng(0), np.divmod(np.arange(n_people * n_days), n_days)
    trait = 0.6 * rng.standard_normal(n_people)[person] + 0.6 * rng.standard_normal(len(day))
    truth = likert_items(rng, trait + (day >= n_days / 4) - 0.75).assign(id=person, day=day)
    table = truth.copy()
    table.loc[rng.random(len(day)) < 0.3, MOOD] = np.nan
    return truth, table


@MODELS
def test_a_diary_keeps_its_slopes_within_people(cls):
    study = diary(40, 150)
    complete, X = study.draw(np.random.default_rng(0))
    multiple = MultipleImputer(cls(study.codebook, n_iter=5), n_imputations=4, random_state=0)
    tables = list(multiple.fit_impute(X))
    for name in ("within-person slope", "lag-1 slope"):
        statistic = study.statistics[name]
        imputed = np.mean([statistic(table).value for table in tables])
        assert imputed == pytest.approx(statistic(complete).value, abs=0.03), name


def test_a_change_over_time_is_kept():
    truth, table = days(100)

    def change(each):
        return np.diff(each[MOOD].mean(axis=1).groupby(each["day"] >= 5).mean())[0]

    assert np.mean(impute(table).map(change)) == pytest.approx(change(truth), abs=0.1)


def test_visits_on_irregular_days_keep_their_correlation():
    rng, (person, visit) = np.random.default_rng(0), np.divmod(np.arange(1500), 3)
    trait = 0.85 * rng.standard_normal(500)[person] + 0.5 * rng.standard_normal(1500)
    truth = likert_items(rng, trait).assign(id=person, day=180 * visit + rng.integers(0, 15, 1500))
    table = truth.copy()
    table.loc[rng.random(1500) < 0.3, MOOD] = np.nan

    def stability(each):
        return np.corrcoef(each[MOOD].mean(axis=1).to_numpy().reshape(-1, 3).T)[
            [0, 0, 1], [1, 2, 2]
        ]

    assert np.mean(impute(table).map(stability)) == pytest.approx(stability(truth).mean(), abs=0.04)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda day: 7 * day + 3,
        lambda day: pd.Timestamp("2024-02-20") + pd.to_timedelta(day, "D"),
        lambda day: (pd.Timestamp("2024-02-20") + pd.to_timedelta(day, "D")).astype(str),
        lambda day: (pd.Timestamp("2024-02-20") + pd.to_timedelta(day, "D")).dt.date,
        lambda day: "day-" + day.astype(str),
    ],
)
def test_numbers_dates_and_numbered_text_give_the_same_times(relabel):
    table, imputer = days()[1], JointItemImputer(Codebook(**FIELDS), fill="mean")
    other = imputer.fit_transform(table.assign(day=relabel(table["day"])))
    np.testing.assert_allclose(other[MOOD], imputer.fit_transform(table)[MOOD], atol=1e-6)


def test_a_persons_result_depends_on_their_own_rows_in_any_order():
    table = days()[1]
    fitted = JointItemImputer(Codebook(**FIELDS), fill="mean").fit(table)
    alone = fitted.transform(table[table["id"] == 4][::-1]).sort_index()
    pd.testing.assert_frame_equal(alone, fitted.transform(table)[table["id"] == 4])


@pytest.mark.parametrize(("n_people", "n_days"), [(3, 700), (1, 60)])
def test_there_is_no_limit_on_the_waves(n_people, n_days):
    table = days(n_people, n_days)[1]
    assert impute(table, m=2)[0].notna().all(axis=None)
    assert len(missingness(table, Codebook(**FIELDS)).to_frame())


def test_groups_weights_bounds_and_a_persons_own_columns_work_with_it():
    rng, table = np.random.default_rng(1), days()[1]
    person = table["id"]
    table = table.assign(arm=person % 2, w=1 + person % 3, hours=rng.exponential(2, 600))
    table["sex"] = rng.integers(2, size=30)[person]
    table["born"] = (1960.0 + person).where(table["day"] == 0)
    table = hide(table, ["hours", "sex"], 0.3, rng)
    table.loc[person < 4, "sex"] = np.nan
    fields = {"by": "arm", "weight": "w", "bounds": {"hours": [0, 99]}}
    for completed in impute(table, items=[*MOOD, "hours", "sex", "born"], **fields):
        assert (completed.groupby("id")["sex"].nunique() == 1).all()
        assert completed["born"].equals(1960.0 + person)
        assert completed["hours"].min() >= 0


@pytest.mark.parametrize(
    ("cls", "day", "fields", "message"),
    [
        (TwoWayImputer, None, {}, "'day' has 20 waves, and this method .* Use JointItemImputer"),
        (JointItemImputer, list("abcdefghijklmnopqrst") * 30, {}, "give no times.* number the"),
        (JointItemImputer, None, {"cluster": "ward"}, "ignores cluster='ward'"),
    ],
)
def test_what_the_model_cannot_follow_is_said(cls, day, fields, message):
    table = days()[1]
    table = table.assign(ward=table["id"] % 5, day=table["day"] if day is None else day)
    with pytest.warns(ItemImputeWarning) as caught:
        cls(Codebook(**FIELDS, **fields), fill="mean").fit(table)
    assert any(pd.Series([str(each.message) for each in caught]).str.contains(message))


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
@pytest.mark.parametrize(("n_days", "is_stationary"), [(3, False), (20, True)])
def test_the_report_names_the_stationary_model(n_days, is_stationary, tmp_path):
    write_report(impute(days(n_days=n_days)[1]), tmp_path / "report.html")
    assert ("stationary" in (tmp_path / "report.html").read_text()) == is_stationary
