"""Each design recovers what ignoring it loses. Expected values come from the complete table."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.design_studies import intraclass, simulated_designs
from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputer,
    MultivariateNormalImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.multiple import rhat
from tests.studies import MOOD, hide, likert_items

pytestmark = pytest.mark.slow

MODELS = pytest.mark.parametrize("cls", [JointItemImputer, MultivariateNormalImputer])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def impute(cls, table, m=5, **fields):
    imputer = cls(Codebook(**fields))
    multiple = MultipleImputer(imputer, n_imputations=m, random_state=0, check_model=False)
    return multiple.fit_impute(table)


@MODELS
@pytest.mark.parametrize("name", ["Moderation", "Classes"])
def test_the_design_removes_the_bias(name, cls, rng):
    study = simulated_designs()[name]
    (statistic,) = study.statistics.values()
    values = []
    for _ in range(20):
        complete, X = study.draw(rng)
        heeded, ignored = (impute(cls, X, 2, **x) for x in (study.fields, {"items": range(16)}))
        tables = [[complete], heeded, ignored]
        values.append([np.mean([statistic(each).value for each in run]) for run in tables])
    truth, heeded, ignored = np.mean(values, axis=0)
    assert heeded == pytest.approx(truth, rel=0.12)
    assert ignored < 0.8 * truth


def test_each_group_has_its_own_trace(rng):
    X = simulated_designs()["Moderation"].draw(rng)[1]
    multiple = MultipleImputer(JointItemImputer(Codebook(by=16)), n_imputations=3).fit(X)
    assert rhat(multiple).shape == (2 * 2 * 16,)


def test_an_unseen_group_gets_the_whole_samples_model(rng):
    group = np.arange(400) % 2
    table = likert_items(rng, 2.0 * group - 1 + 0.3 * rng.standard_normal(400)).assign(group=group)
    new = pd.DataFrame({"group": [0, 1, 7]}).reindex(columns=table.columns)
    filled = JointItemImputer(Codebook(by="group"), fill="mean").fit(table).transform(new)
    expected = [*table.groupby("group")["m1"].mean(), table["m1"].mean()]
    assert filled["m1"].tolist() == pytest.approx(expected, abs=0.1)


def test_an_item_that_one_group_never_answered_is_imputed_from_the_others(rng):
    truth = likert_items(rng, rng.standard_normal(400)).assign(group=np.arange(400) % 2)
    table = truth.assign(m1=truth["m1"].where(truth["group"] == 0))
    with pytest.warns(ItemImputeWarning, match="Nobody with group=1 answered item 'm1'"):
        imputations = impute(JointItemImputer, table, 10, by="group")
    expected = truth["m1"].corr(truth["m3"])
    correlations = imputations.map(lambda each: each["m1"][1::2].corr(truth["m3"]))
    assert np.mean(correlations) == pytest.approx(expected, abs=0.05)


def two_waves(rng, n=400):
    trait = rng.standard_normal(n)
    waves = [likert_items(rng, trait + 0.4 * rng.standard_normal(n)) for _ in range(2)]
    return pd.concat(waves, keys=[1, 2], names=["wave", "id"]).reset_index()


@pytest.mark.parametrize("cls", [JointItemImputer, TwoWayImputer])
def test_a_long_table_gets_what_the_wide_one_gets(cls, rng):
    long = hide(two_waves(rng), MOOD, 0.3, rng).drop(index=range(700, 800))
    wide = long.pivot(index="id", columns="wave").sort_index(axis=1, level="wave").to_numpy()
    expected = cls(fill="mean").fit_transform(wide)
    book = Codebook(person="id", wave="wave")
    filled = cls(book, fill="mean").fit_transform(long.sample(frac=1, random_state=0)).sort_index()
    np.testing.assert_allclose(filled[MOOD], np.vstack([expected[:, :4], expected[:300, 4:]]))


def test_an_unseen_wave_is_imputed_with_a_warning(rng):
    long = hide(two_waves(rng), MOOD, 0.1, rng)
    imputer = JointItemImputer(Codebook(person="id", wave="wave")).fit(long)
    with pytest.warns(ItemImputeWarning, match="'wave' has the wave 3"):
        assert imputer.transform(long.replace({"wave": {1: 3}})).notna().all().all()


@MODELS
def test_clusters_of_one_without_the_scale_and_with_their_own_column(cls, rng):
    cluster = np.append(np.arange(1500) // 10, 150 + np.arange(30))
    size = rng.integers(1, 6, 180)
    of_class = 0.3 * (size - 3) + 0.4 * rng.standard_normal(180)
    truth = likert_items(rng, of_class[cluster] + 0.7 * rng.standard_normal(len(cluster)))
    truth = truth.assign(size=size[cluster], cluster=cluster)
    table = hide(truth, [*MOOD, "size"], 0.2, rng)
    table.loc[cluster % 3 == 0, MOOD] = np.nan
    table.loc[cluster % 4 == 1, "size"] = np.nan

    def summary(each):
        score = each[MOOD].mean(axis=1)
        return intraclass(score, cluster).value, score.corr(each["size"])

    imputations = impute(cls, table, 10, cluster="cluster")
    assert all(each.groupby("cluster")["size"].nunique().max() == 1 for each in imputations)
    assert np.mean(imputations.map(summary), axis=0) == pytest.approx(summary(truth), abs=0.05)


@MODELS
def test_a_new_cluster_is_judged_from_its_rows_and_a_known_one_from_fit(cls, rng):
    cluster = np.arange(800) // 20
    of_class = np.linspace(-1.2, 1.2, 40)
    table = likert_items(rng, of_class[cluster] + 0.4 * rng.standard_normal(800)).assign(c=cluster)
    imputer = cls(Codebook(cluster="c"), fill="mean").fit(table)
    silent = pd.DataFrame({"c": [39, 50, 60]}).reindex(columns=table.columns)
    new = pd.concat([silent, table[cluster == 0].assign(c=50)])
    means = table[MOOD].mean(axis=1).groupby(cluster).mean()
    filled = imputer.transform(new)[MOOD].mean(axis=1).iloc[:3]
    assert filled.tolist() == pytest.approx([means[39], means[0], means.mean()], abs=0.15)


@MODELS
def test_missing_values_that_depend_on_the_weight_and_the_stratum(cls, rng):
    weight, stratum = rng.uniform(1, 5, 3000), rng.integers(3, size=3000)
    trait = 0.4 * (weight - 3) + 0.6 * (stratum == 1) + 0.5 * rng.standard_normal(3000)
    truth = likert_items(rng, trait).assign(w=weight, s=stratum)
    table = truth.copy()
    table.loc[rng.random(3000) < 0.13 * weight + 0.25 * (stratum == 1), MOOD] = np.nan

    def mean(each):
        return np.average(each[MOOD].mean(axis=1), weights=weight)

    assert np.mean(impute(cls, table, weight="w", stratum="s").map(mean)) == pytest.approx(
        mean(truth), abs=0.04
    )
    assert np.mean(impute(cls, table, items=MOOD).map(mean)) < mean(truth) - 0.1


@pytest.mark.parametrize("together", [False, True], ids=["skipped apart", "skipped together"])
@pytest.mark.parametrize("qualifying", [[1], [1, 2]])
def test_the_proportion_who_qualify_on_an_imputed_filter_question_is_unbiased(
    together, qualifying, rng
):
    truth = likert_items(rng, rng.standard_normal(4000)).assign(smokes=rng.integers(3, size=4000))
    truth["packs"] = np.where(truth["smokes"].isin(qualifying), rng.integers(1, 4, 4000), np.nan)
    table = hide(truth, ["smokes", "packs"], 0.3, rng)
    table.loc[table["smokes"].isna() & together, "packs"] = np.nan
    imputations = impute(JointItemImputer, table, applies_if={"packs": {"smokes": qualifying}})
    proportions = imputations.map(lambda each: each["smokes"].isin(qualifying).mean())
    assert np.mean(proportions) == pytest.approx(truth["smokes"].isin(qualifying).mean(), abs=0.02)
    assert all(x["packs"].notna().equals(x["smokes"].isin(qualifying)) for x in imputations)


@pytest.mark.parametrize("decimals", [0, 3])
@pytest.mark.parametrize("reverse", [[], [0]])
def test_bounded_draws_are_a_truncated_normal(decimals, reverse, rng):
    X = np.column_stack([rng.exponential(300, 6000).round(decimals), rng.normal(size=6000)])
    X[:4000, 0] = np.nan
    book = Codebook(bounds={0: [0, None]}, reverse=reverse)
    with pytest.warns(ItemImputeWarning, match="will bias its mean. Use JointItemImputer"):
        drawn = MultivariateNormalImputer(book, random_state=0).fit_transform(X)[:4000, 0]
    mean, sd = np.nanmean(X[:, 0]), np.nanstd(X[:, 0])
    assert stats.kstest(drawn, stats.truncnorm(-mean / sd, np.inf, mean, sd).cdf).statistic < 0.04
    assert drawn.min() >= 0
    assert np.array_equal(drawn, drawn.round()) == (decimals == 0)


def test_people_with_too_few_answers_are_not_learnt_from(rng):
    table = hide(likert_items(rng, rng.standard_normal(200)), MOOD, 0.3, rng)
    enough = table.notna().sum(axis=1) >= 3
    expected = TwoWayImputer(fill="mean").fit_transform(table[enough])
    for needed in (3, 0.75):
        filled = TwoWayImputer(Codebook(min_answered=needed), fill="mean").fit_transform(table)
        pd.testing.assert_frame_equal(filled, pd.concat([expected, table[~enough]]).sort_index())


def test_an_item_that_each_person_answers_in_one_wave_is_not_copied_to_the_other(rng):
    truth = two_waves(rng)
    truth["m1"] += 2 * truth["wave"]
    table = truth.assign(m1=truth["m1"].where(truth["id"] % 2 == truth["wave"] % 2))
    filled = impute(JointItemImputer, table, 1, person="id", wave="wave")[0]
    means = [each.groupby("wave")["m1"].mean().tolist() for each in (filled, truth)]
    assert means[0] == pytest.approx(means[1], abs=0.15)


def test_a_cluster_does_not_qualify_where_nobody_answered_its_follow_up(rng):
    cluster = np.arange(1000) // 10
    truth = likert_items(rng, rng.standard_normal(1000)).assign(c=cluster, gym=cluster % 2)
    truth["visits"] = np.where(truth["gym"], rng.integers(5, size=1000), np.nan)
    table = truth.assign(gym=truth["gym"].where(cluster >= 40))
    imputations = impute(JointItemImputer, table, cluster="c", applies_if={"visits": {"gym": 1}})
    assert np.mean([each["gym"].mean() for each in imputations]) == pytest.approx(0.5, abs=0.05)


def test_a_reversed_slider_is_reverse_scored_within_its_bounds(rng):
    keyed = rng.uniform(10, 30, (100, 1)) + rng.uniform(0, 9, (100, 2))
    table = pd.DataFrame({"a": keyed[:, 0], "b": 100 - keyed[:, 1], "mean": np.nan})
    fields = {"scales": {"s": ["a", "b"]}, "reverse": ["b"], "bounds": {"b": [0, 100]}}
    book = Codebook(**fields, derived={"mean": {"mean": "s"}})
    np.testing.assert_allclose(JointItemImputer(book).fit_transform(table)["mean"], keyed.mean(1))


def test_people_who_were_left_out_have_no_score(rng):
    table = hide(likert_items(rng, rng.standard_normal(200)), MOOD, 0.4, rng)
    imputations = impute(JointItemImputer, table, 2, scales={"mood": MOOD}, min_answered=3)
    scores = imputations.with_scores(min_answered=1)[0]["mood"]
    assert scores.notna().equals(table.notna().sum(axis=1) >= 3)


@pytest.mark.parametrize("skipping", [[0], [0, 2]])
@pytest.mark.parametrize("coded", [0.75, 1.0])
def test_a_not_applicable_code_settles_its_filter_question(skipping, coded, rng):
    truth = likert_items(rng, rng.standard_normal(4000)).assign(
        fell=rng.choice([1, 1, *skipping], 4000)
    )
    truth["care"] = np.where(truth["fell"] == 1, rng.integers(1, 4, 4000), -1)
    table = hide(hide(truth, ["fell", "m1"], 0.3, rng), ["care"], 1 - coded, rng)
    fields = {"not_applicable": {"care": [-1]}, "applies_if": {"care": {"fell": [1]}}}
    imputations = impute(JointItemImputer, table, **fields)
    assert not any(((x["fell"] == 1) & (x["care"] == -1)).any() for x in imputations)
    proportions = imputations.map(lambda each: np.mean(each["fell"] == 1))
    assert np.mean(proportions) == pytest.approx(np.mean(truth["fell"] == 1), abs=0.012)


def test_an_item_that_one_level_of_a_covariate_never_got_is_named_and_follows_its_scale(rng):
    study = np.arange(1000) % 2
    truth = likert_items(rng, 0.7 * rng.standard_normal(1000) + study - 0.5).assign(study=study)
    table = truth.assign(m1=truth["m1"].mask(study == 1))
    with pytest.warns(ItemImputeWarning, match="level of 'study', nobody answered item 'm1'"):
        imputations = impute(JointItemImputer, table, scales={"s": MOOD}, covariates=["study"])
    true, *imputed = (x.groupby("study")["m1"].mean().diff()[1] for x in [truth, *imputations])
    assert np.mean(imputed) > 0.6 * true


@pytest.mark.parametrize("convert", [lambda kg: (kg * 2.2046).round(), lambda kg: 200 - kg])
def test_a_copy_in_other_units_is_named(convert, rng):
    table = likert_items(rng, rng.standard_normal(200)).assign(kg=rng.normal(70, 12, 200).round(1))
    table = hide(table, ["kg"], 0.3, rng)
    with pytest.warns(ItemImputeWarning, match=r"'copy' is 'kg' in other units.*assign"):
        JointItemImputer().fit(table.assign(copy=convert(table["kg"])))
    JointItemImputer().fit(table.assign(near=table["kg"] + rng.normal(0, 2, 200)))
