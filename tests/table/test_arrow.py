"""pandas frames whose columns are Arrow's."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    JointItemImputer,
    MultipleImputer,
    TwoWayImputer,
    io,
)
from sklearn_itemimpute.datasets import ampute
from sklearn_itemimpute.inference import pool_alpha

COLUMNS = {
    "small": pa.array([1, 2, None, 4, 5, 3] * 5, pa.int8()),
    "large": pa.array([2, None, 3, 4, 5, 3] * 5, pa.int64()),
    "hours": pa.array([1.5, 2.0, 3.0, None, 4.5, 2.5] * 5),
    "whole": pa.array([1.0, 2.0, 3.0, None, 4.0, 2.0] * 5, pa.float32()),
    "agrees": pa.array([True, False, None, True, True, False] * 5),
    "pet": pa.array(["cat", None, "dog", "cat", "dog", "dog"] * 5),
    "town": pa.array(["A", "B", "B", "A", None, "A"] * 5).dictionary_encode(),
    "id": pa.array([f"{n:03}" for n in range(30)], pa.large_string()),
    "day": pa.array([date(2024, 1, 2), None] * 15),
    "empty": pa.nulls(30),
}
TABLE = pa.table(COLUMNS).to_pandas(types_mapper=pd.ArrowDtype)
BOOK = Codebook(items=list(COLUMNS)[:7], scales={"s": ["small", "large"]})


@pytest.fixture(scope="module")
def imputations():
    multiple = MultipleImputer(JointItemImputer(BOOK), n_imputations=2, random_state=0)
    return multiple.fit_impute(TABLE)


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def test_dtypes_and_answers_are_kept(imputations):
    for table in (imputations[1], Imputations.from_long(imputations.to_long())[1]):
        assert table.dtypes.equals(TABLE.dtypes)
        assert table[BOOK.items].notna().all(axis=None)
        for name, column in TABLE.items():
            assert cells(table[name][column.notna()]) == cells(column.dropna())


@pytest.mark.filterwarnings("ignore:.*holds ordered labels")
def test_a_mean_widens_an_integer_to_arrows_own_float():
    completed = JointItemImputer(BOOK, fill="mean").fit_transform(TABLE)
    assert completed["small"].dtype == pd.ArrowDtype(pa.float64())
    assert completed["small"][2] % 1


def test_the_verbs_pooling_and_amputing_work(imputations):
    dogs = imputations.with_scores().assign(twice=lambda t: 2 * t["small"])
    dogs = dogs.filter(lambda table: table["pet"] == "dog")
    assert cells(dogs[0]["twice"]) == cells(2 * dogs[0]["small"])
    assert np.isfinite(pool_alpha(dogs).estimate).all()
    amputed = ampute(TABLE, 0.5, columns=BOOK.items, random_state=0)
    assert amputed.dtypes.equals(TABLE.dtypes)
    assert amputed[BOOK.items].notna().sum().sum() == 175 - 88


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "sav", "dta"])
def test_every_file_format_is_written(imputations, suffix, tmp_path):
    io.write_imputations(imputations, tmp_path / f"long.{suffix}")
    back = Imputations.from_long(io.read_survey(tmp_path / f"long.{suffix}"))[1]
    for name in [*BOOK.items[:2], *BOOK.items[3:], "id", "empty"]:
        assert cells(back[name]) == cells(imputations[1][name])
    assert cells(back["hours"]) == pytest.approx(cells(imputations[1]["hours"]))
    assert [str(day)[:10] for day in back["day"].dropna()] == ["2024-01-02"] * 15


def test_an_ordered_dictionary_keeps_its_order():
    plain = pd.Categorical(["low", "high", None, "mid"] * 5, ["low", "mid", "high"], ordered=True)
    table = pd.DataFrame(
        {"a": pd.arrays.ArrowExtensionArray(pa.array(plain)), "b": [1, 3, 2, 2] * 5}
    )
    completed = TwoWayImputer(fill="mode").fit_transform(table)
    assert completed["a"].tolist() == ["low", "high", "mid", "mid"] * 5
    dtype = table["a"].dtype
    # With pandas 2.2 and pyarrow 17, no ordered dictionary can be made from labels.
    can_be_made = pd.array(["low"], dtype=dtype).dtype == dtype
    assert completed["a"].dtype == (dtype if can_be_made else object)
