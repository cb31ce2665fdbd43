"""The table of means, standard deviations and proportions."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from sklearn_itemimpute import Codebook, Imputations
from sklearn_itemimpute.inference import pool, pool_descriptives, pool_proportions, pool_scores
from tests.inference import peer_case
from tests.inference.regressions.test_fits import TABLE, complete

N_ITEMS = peer_case.SCALES["N"]


def test_a_group_has_its_counts_and_its_pooled_mean_and_sd():
    imputations = peer_case.imputations()
    women = imputations.original["gender"] == 2
    sums = np.array([table.loc[women, N_ITEMS].sum(axis=1) for table in imputations])
    variances = sums.var(axis=1, ddof=1)
    expected = pool(sums.mean(axis=1), variances / women.sum(), df_complete=women.sum() - 1)
    n_complete = imputations.original.loc[women, N_ITEMS].notna().all(axis=1).sum()
    frame = pool_descriptives(imputations, by="gender", statistic="sum").to_frame()
    assert list(frame.index) == [(1, "N"), (1, "E"), (2, "N"), (2, "E")]
    assert frame.iloc[2].to_dict() == pytest.approx(
        {
            "n": women.sum(),
            "n_observed": n_complete,
            "mean": expected.estimate,
            "sd": np.sqrt(variances.mean()),
            "ci_low": expected.ci_low,
            "ci_high": expected.ci_high,
        }
    )


def test_it_follows_the_design_and_any_filter():
    imputations = peer_case.imputations(weight="w", stratum="h", cluster="psu")
    older = imputations.filter(lambda table: table["age"] > 25)
    described = pool_descriptives(older, by="gender")
    expected = pool_scores(older, by="gender")
    assert_allclose([described.mean, described.ci_low], [expected.estimate, expected.ci_low])
    assert described.n[::2].sum() == np.sum(imputations.original["age"] > 25)


def test_labels_get_proportions():
    imputations = complete()
    described = pool_descriptives(imputations, ["sex", "hours"], by="arm")
    assert described.names[:3] == [
        ("control", "sex", "f"),
        ("control", "sex", "m"),
        ("control", "hours"),
    ]
    assert described.mean[0] == pytest.approx(
        np.mean(TABLE.query("arm == 'control'")["sex"] == "f")
    )
    assert_allclose(described.ci_low[:2], pool_proportions(imputations, "sex", by="arm").ci_low[:2])
    assert np.isnan(described.sd[0])


def test_ordered_labels_keep_their_order_and_a_group_may_lack_a_column():
    table = pd.DataFrame(
        {
            "use": ["often", "never", "often", "seldom", "never", "often"],
            "dose": [1.0, 2.0, 4.0, None, None, 3.0],
            "group": [1, 1, 1, 2, 2, 3],
        }
    )
    long = pd.concat([table.assign(**{".imp": number}) for number in range(3)])
    book = Codebook(items=["use"], categories={"use": ["never", "seldom", "often"]})
    imputations = Imputations.from_long(pl.from_pandas(long), book)
    use = pool_descriptives(imputations)
    assert use.names == [("use", "never"), ("use", "seldom"), ("use", "often")]
    assert_allclose(use.mean, [2 / 6, 1 / 6, 3 / 6])
    dose = pool_descriptives(imputations, "dose", by="group")
    assert dose.n.tolist() == [3, 0, 1]
    assert_allclose(dose.mean, [7 / 3, np.nan, 3])
    assert np.isnan(dose.ci_low[1:]).all()


def test_an_unknown_column_gets_the_nearest():
    with pytest.raises(ValueError, match=r"'hour' is neither.*'hours'"):
        pool_descriptives(complete(), ["hour"])
