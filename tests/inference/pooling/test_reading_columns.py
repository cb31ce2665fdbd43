"""An analysis reads a column as the imputer did: its codes, its order, its range and its rows."""

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import Codebook, ItemImputeWarning, MultipleImputer, RandomImputer
from sklearn_itemimpute.inference import pool_difference, pool_means, pool_proportions, pool_scores
from tests.helpers import likert

Q = ["q1", "q2", "q3", "q4"]
ROWS = np.arange(120)
TABLE = pd.DataFrame(likert(120, 4), columns=Q).assign(arm=np.where(ROWS % 2, "drug", "placebo"))


def imputer(**fields):
    book = Codebook(**{"scales": {"q": Q}, **fields})
    return MultipleImputer(RandomImputer(book), n_imputations=3, random_state=0)


def test_another_codebook_keeps_the_codes_that_were_not_imputed():
    table = TABLE.assign(q1=TABLE["q1"].mask(TABLE["arm"] == "drug", 99))
    imputations = imputer(missing=[99], applies_if={"q1": {"arm": ["placebo"]}}).fit_impute(table)
    again = imputations.with_codebook(Codebook(scales={"q": Q}))
    assert pool_means(again)["q1"].estimate == pool_means(imputations)["q1"].estimate < 5


@pytest.mark.parametrize("role", [{}, {"by": "arm"}, {"covariates": ["arm"]}])
def test_codes_and_categories_hold_for_a_column_without_a_role(role):
    table = TABLE.assign(age=np.where(ROWS < 10, -99, 40 + ROWS % 2))
    fields = {"not_applicable": {"age": [-99]}, "categories": {"arm": ["placebo", "drug"]}}
    imputations = imputer(**fields, **role).fit_impute(table)
    difference = pool_difference(imputations, "age", by="arm")
    assert (difference.groups, difference.estimate, difference.fmi) == (["placebo", "drug"], 1, 0)
    assert imputations.map(lambda x: x["age"].min(), blank_codes=True) == [40] * 3


def test_new_rows_are_reverse_scored_from_the_range_that_was_fitted():
    new = TABLE.assign(q1=TABLE["q1"].clip(3))
    imputations = imputer(reverse=["q1"]).fit(TABLE).impute(new)
    expected = 6 - np.mean([table["q1"].mean() for table in imputations])
    assert pool_means(imputations)["q1"].estimate == pytest.approx(expected)
    assert imputations.shift(0)[0].equals(imputations[0])
    assert imputer().fit(TABLE).impute(TABLE).codebook == Codebook(scales={"q": Q})
    with pytest.warns(ItemImputeWarning, match="'q1' is reverse-scored from its lowest"):
        pool_means(imputer(reverse=["q1"]).fit_impute(new))


def test_a_difference_keys_a_scale_as_its_scores_are_keyed():
    table = pd.DataFrame(likert(120, 5, missing=0), columns=list("abcde")).assign(arm=ROWS % 2)
    table[["d", "e"]] = 6 - table[["d", "e"]]
    scales = {"all": list("abcde"), "first": list("abc"), "second": list("de")}
    imputations = imputer(scales=scales, reverse="auto").fit_impute(table)
    expected = table[list("abcde")].mean(axis=1).groupby(table["arm"]).mean().diff()[1]
    assert pool_difference(imputations, "all", by="arm").estimate == pytest.approx(expected)
    with pytest.warns(ItemImputeWarning, match="negatively"):
        assert np.diff(pool_scores(imputations, by="arm").estimate[::3]) == pytest.approx(expected)


def test_people_with_too_few_answers_count_in_no_column():
    table = TABLE.fillna(3).assign(q1=np.where(ROWS < 20, 5, 1 + ROWS % 3))
    table.loc[:19, Q[1:]] = np.nan
    imputations = imputer(min_answered=2).fit_impute(table)
    assert pool_proportions(imputations, "q1").names == [1, 2, 3]


def test_blank_text_is_no_answer():
    table = TABLE.assign(sex=np.array(["f", "m", " "])[ROWS % 3])
    with pytest.warns(ItemImputeWarning, match="'sex' is empty in 40"):
        proportions = pool_proportions(imputer(covariates=["sex"]).fit_impute(table), "sex")
    assert (proportions.names, proportions.estimate.tolist()) == (["f", "m"], [0.5, 0.5])


def test_a_code_is_no_cluster_though_the_cluster_is_named_later():
    imputations = imputer().fit_impute(TABLE.assign(room=np.where(ROWS < 9, -9, ROWS // 9)))
    with pytest.raises(ValueError, match="'room' holds the missing code -9"):
        pool_means(imputations.with_codebook(Codebook(items=Q, cluster="room", missing=[-9])))


def test_a_question_that_one_wave_asked_of_the_person_is_not_shifted():
    table = TABLE.assign(id=ROWS // 2, wave=ROWS % 2, school=np.where(ROWS % 2, np.nan, ROWS % 5))
    imputations = imputer(items=[*Q, "school"], person="id", wave="wave").fit_impute(table)
    with pytest.raises(ValueError, match="one value per person"):
        imputations.shift(1, columns=["school"])
