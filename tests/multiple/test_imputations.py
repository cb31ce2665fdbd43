import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_itemimpute import Codebook, Imputations, MultipleImputer, RandomImputer, TwoWayImputer
from tests.helpers import likert

BOOK = Codebook(items=["score", "word"], missing=[99])
COLUMNS = {
    "id": ["007", "008", None, "010"],
    "score": [1, 99, 5, 99],
    "word": ["yes", "no", None, "no"],
}


def impute(table):
    return MultipleImputer(RandomImputer(BOOK), n_imputations=3, random_state=0).fit_impute(table)


def test_is_a_sequence_that_no_caller_can_change():
    X = likert()
    imputations = MultipleImputer(TwoWayImputer(), n_imputations=4).fit_impute(X)
    last = imputations[-1].copy()
    X[:] = imputations[-1][:] = imputations.original[:] = 0
    assert_array_equal(imputations[3], last)
    assert len(imputations[1:3]) == 2
    assert imputations.map(np.sum, n_jobs=2) == [table.sum() for table in imputations]


def test_twenty_imputations_store_the_table_once():
    X = likert(5000, 20, missing=0.1)
    imputations = MultipleImputer(TwoWayImputer()).fit_impute(X)
    assert len(pickle.dumps(imputations)) < 1.5 * X.nbytes


@pytest.mark.parametrize(
    ("style", "index"),
    [("mice", [".imp", ".id"]), ("spss", ["Imputation_"]), ("stata", ["_mj", "_mi"])],
)
def test_long_tables_stack_the_blocks_and_come_back(make_frame, style, index):
    imputations = impute(make_frame(COLUMNS))
    long = imputations.to_long(style)
    assert list(long.columns) == [*index, *COLUMNS]
    assert list(long[index[0]]) == [0] * 4 + [1] * 4 + [2] * 4 + [3] * 4
    assert list(pd.isna(long["score"].to_numpy()[:8])) == [False, True, False, True] + [False] * 4

    back = Imputations.from_long(long, BOOK)
    assert back.codebook == BOOK
    for expected, table in zip(imputations, back, strict=True):
        for name in COLUMNS:
            assert pd.Series(list(table[name])).equals(pd.Series(list(expected[name])))


def test_a_frame_comes_back_with_its_dtypes_and_index():
    table = pd.DataFrame(COLUMNS, index=list("wxyx")).astype({"score": "Int8", "word": "category"})
    imputations = impute(table)
    pd.testing.assert_frame_equal(Imputations.from_long(imputations.to_long())[1], imputations[1])


def test_shuffled_rows_are_matched_by_their_id():
    imputations = impute(pd.DataFrame(COLUMNS))
    long = imputations.to_long()
    shuffled = pd.concat([long.iloc[:4], long.iloc[4:].sample(frac=1, random_state=0)])
    assert Imputations.from_long(shuffled)[2]["score"].tolist() == imputations[2]["score"].tolist()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda long: long.drop(columns=".imp"), "no column that numbers"),
        (lambda long: long[long[".imp"] > 0], "from 0, the incomplete original"),
        (lambda long: long.iloc[:-1], "same people"),
        (lambda long: long.assign(score=range(16)), "'score' differs between blocks"),
        (lambda long: long.assign(score=[None] * 8 + [1] * 8), "others leave empty"),
    ],
)
def test_broken_long_tables_are_refused(spoil, message):
    with pytest.raises(ValueError, match=message):
        Imputations.from_long(spoil(impute(pd.DataFrame(COLUMNS)).to_long()))


def test_an_index_column_never_overwrites_the_users():
    with pytest.raises(ValueError, match="already has a column '_mj'"):
        impute(pd.DataFrame(COLUMNS).assign(_mj=1)).to_long("stata")
