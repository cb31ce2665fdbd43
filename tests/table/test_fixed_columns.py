"""What a fit with a target promises of any later batch, on random mixed tables."""

import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from sklearn_itemimpute import (
    Codebook,
    ItemImputeWarning,
    JointItemImputer,
    MultipleImputationRegressor,
    MultipleImputer,
    RandomImputer,
    ScaleScorer,
)
from tests.helpers import likert

N = 60
WORDS = ["never", "rarely", "sometimes", "often", "always"]
TOWNS = ["north", "south", "east", "west", "centre"]
# For each kind of column: its cell for a score from 0 to 4, and its dtypes in pandas and polars.
KINDS = {
    "likert": (lambda score: score + 1, "Int8", pl.Int8),
    "amount": (lambda score: 10.25 * score, "float32", pl.Float32),
    "count": (lambda score: 150 * score, "float64", pl.Int64),
    "ordered": (WORDS.__getitem__, pd.CategoricalDtype(WORDS, ordered=True), pl.Enum(WORDS)),
    "text": (TOWNS.__getitem__, "string", pl.String),
    "object": (TOWNS.__getitem__, object, pl.String),
    "category": (TOWNS.__getitem__, pd.CategoricalDtype(TOWNS), pl.Categorical),
    "digits": (lambda score: str(11 * score + 11), object, pl.String),
    "codes": (lambda score: 7 * score, "Int64", pl.Int64),
    "flag": (lambda score: score > 2, "boolean", pl.Boolean),
}
MODELS = {
    "mean": lambda book: JointItemImputer(book, add_indicator=True),
    "draw": lambda book: JointItemImputer(book, fill="draw", random_state=0),
    "mode": lambda book: RandomImputer(book, fill="mode"),
    "multiple": lambda book: MultipleImputer(JointItemImputer(book), n_imputations=3),
}
Y = np.arange(N)
TABLE = pd.DataFrame(likert(N), columns=list("abcd"))

STUDIES = {
    "kinds": st.lists(st.sampled_from(list(KINDS)), min_size=2, max_size=5, unique=True),
    "library": st.sampled_from(["pandas", "polars"]),
    "seed": st.integers(0, 1000),
}


def random_cells(kinds, seed):
    scores = likert(N, len(kinds), missing=0.15 * (seed % 3), seed=seed) - 1
    return {
        kind: [None if np.isnan(score) else KINDS[kind][0](int(score)) for score in column]
        for kind, column in zip(kinds, scores.T, strict=True)
    }


def build(cells, library, *, typed):
    """Return a frame with an ID. Unless ``typed``, the library guesses the dtypes."""
    n_rows = len(next(iter(cells.values())))
    columns = {}
    for kind, values in cells.items():
        if library == "pandas":
            columns[kind] = pd.Series(values, dtype=KINDS[kind][1] if typed else None)
        else:
            columns[kind] = pl.Series(values, dtype=KINDS[kind][2] if typed else None)
    columns["id"] = [f"P{number}" for number in range(n_rows)]
    return (pd.DataFrame if library == "pandas" else pl.DataFrame)(columns)


def rows_of(cells, rows):
    return {kind: [values[row] for row in rows] for kind, values in cells.items()}


def codebook(kinds):
    return Codebook(nominal=["codes"] if "codes" in kinds else None)


def dtypes_of(frame):
    return [repr(dtype) for dtype in frame.dtypes]


def cells_of(frame):
    return {name: list(frame[name]) for name in frame.columns if name != "id"}


def later_batches(cells, library):
    """Yield tables that a server may get."""
    for row in range(4):
        yield build(rows_of(cells, [row]), library, typed=False)
    complete = [row for row in range(N) if all(x[row] is not None for x in cells.values())]
    yield build(rows_of(cells, complete), library, typed=False)
    yield build(cells, library, typed=True)[:0]
    for kind, values in cells.items():
        for gap in (None, np.nan):
            yield build({**cells, kind: [gap] * N}, library, typed=False)
        unknown = ["what?" if row % 2 else str(value) for row, value in enumerate(values)]
        yield build({**cells, kind: unknown}, library, typed=False)
        yield build({**cells, kind: [row + 0.5 for row in range(N)]}, library, typed=False)


@pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")
@given(model=st.sampled_from(list(MODELS)), **STUDIES)
def test_columns_and_dtypes_depend_on_no_batch_and_hold_no_null(model, kinds, library, seed):
    cells = random_cells(kinds, seed)
    imputer = MODELS[model](codebook(kinds))
    fitted = imputer.fit_transform(build(cells, library, typed=True), Y)
    modelled = [name for name in fitted.columns if name != "id"]
    for batch in later_batches(cells, library):
        completed = imputer.transform(batch)
        assert list(completed.columns) == list(fitted.columns)
        assert dtypes_of(completed[modelled]) == dtypes_of(fitted[modelled])
        assert not any(pd.isna(column).any() for column in cells_of(completed).values())


@pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")
@given(model=st.sampled_from(list(MODELS)), **STUDIES)
def test_a_row_gets_the_same_values_in_any_batch_and_keeps_its_answers(model, kinds, library, seed):
    cells = random_cells(kinds, seed)
    imputer = MODELS[model](codebook(kinds))
    fitted = cells_of(imputer.fit_transform(build(cells, library, typed=True), Y))
    for rows in ([0], [1], [2], [3, 3, 4, 3], list(range(N))[::-1] * 2):
        with warnings.catch_warnings(action="error"):
            found = cells_of(imputer.transform(build(rows_of(cells, rows), library, typed=False)))
        assert found == rows_of(fitted, rows)
    for kind, values in cells.items():
        for given_cell, kept in zip(values, fitted[kind], strict=True):
            if kind == "ordered" and model == "mean" and given_cell is not None:
                assert kept == WORDS.index(given_cell) + 1
            else:
                assert given_cell in (None, kept)


class Checksum(RegressorMixin, BaseEstimator):
    """Predicts a number that changes with any cell, and insists on the dtypes of its fit."""

    def fit(self, X, y):
        self.dtypes_ = dtypes_of(X)[:-1]
        return self

    def predict(self, X):
        assert dtypes_of(X)[:-1] == self.dtypes_
        rows = zip(*cells_of(X).values(), strict=True)
        return np.array([hash(row) % 1000 for row in rows])


@pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")
@settings(max_examples=10)
@given(**STUDIES)
def test_a_pooled_prediction_depends_on_its_row_alone(kinds, library, seed):
    cells = random_cells(kinds, seed)
    table = build(cells, library, typed=True)
    model = MultipleImputationRegressor(MODELS["multiple"](codebook(kinds)), Checksum())
    expected = model.fit(table, Y).predict(table)
    for rows in ([0], [1], [2], [3, 3, 4, 3], list(range(N))[::-1] * 2):
        batch = build(rows_of(cells, rows), library, typed=False)
        assert_array_equal(model.predict(batch), expected[rows])


@pytest.mark.parametrize(
    "fields", [{"by": "arm"}, {"bounds": {"a": [2, 5]}}, {"analyses": ["a ~ b * c"]}]
)
@pytest.mark.filterwarnings("ignore:.*beyond its bounds")
def test_identical_rows_get_one_prediction_under_a_design_but_independent_imputations(fields):
    table = TABLE.assign(arm=Y % 2)
    book = Codebook(items=list("abcd"), **fields)
    multiple = MultipleImputer(JointItemImputer(book), n_imputations=3, random_state=0).fit(table)
    row = table.head(1).assign(a=np.nan, b=np.nan)
    batch = pd.concat([row] * 20)
    assert_array_equal(multiple.transform(batch), np.repeat(multiple.transform(row), 20, axis=0))
    assert multiple.impute(batch)[0]["a"].nunique() > 1


@pytest.mark.parametrize("declared", [None, {"a": WORDS}])
@pytest.mark.parametrize("cell", ["constantly", "Often", 4])
def test_an_ordered_label_that_cannot_be_read_is_named_and_imputed(cell, declared, make_frame):
    words = pd.Categorical.from_codes(TABLE["a"].fillna(0).astype(int) - 1, WORDS, ordered=True)
    table = TABLE.assign(a=words)
    if make_frame is pl.DataFrame:
        table = pl.from_pandas(table).with_columns(pl.col("a").cast(pl.String).cast(pl.Enum(WORDS)))
    imputer = JointItemImputer(Codebook(categories=declared), add_indicator=True).fit(table, Y)
    others = {"b": [2], "c": [3], "d": [None]}
    with pytest.warns(ItemImputeWarning, match=f"imputed as if .*'a' holds {cell!r}"):
        completed = imputer.transform(make_frame({"a": [cell], **others}))
    assert_array_equal(completed, imputer.transform(make_frame({"a": [None], **others})))


def test_a_new_label_without_an_order_stays_where_the_dtype_can_hold_it():
    towns = pd.Series(TOWNS[:3] * 20)
    new = TABLE.head(2).assign(town=["west", "abroad"])
    as_text = JointItemImputer().fit(TABLE.assign(town=towns), Y)
    assert list(as_text.transform(new)["town"]) == ["west", "abroad"]
    typed = JointItemImputer().fit(TABLE.assign(town=pd.Categorical(towns, TOWNS)), Y)
    with pytest.warns(ItemImputeWarning, match="'town' holds 'abroad'\\."):
        first, second = typed.transform(new)["town"]
    assert first == "west"
    assert second in TOWNS[:3]


@pytest.mark.parametrize("y", [None, Y])
@pytest.mark.parametrize("role", [{}, {"nominal": ["region"]}, {"covariates": ["region"]}])
def test_digits_and_numbers_are_the_same_answers(y, role, make_frame):
    codes = [None if np.isnan(score) else 10 + int(score) for score in TABLE["a"]]
    others = TABLE[["b", "c"]].to_dict("list")
    numbers = make_frame({"region": codes, **others})
    digits = make_frame({"region": [code and str(code) for code in codes], **others})
    for train, new in [(numbers, digits), (digits, numbers)]:
        imputer = JointItemImputer(Codebook(**role), fill="mode").fit(train, y)
        expected, found = (imputer.transform(table) for table in (train, new))
        assert_array_equal(*(np.array(x[["b", "c"]]) for x in (expected, found)))
        if "covariates" not in role:
            assert list(map(float, found["region"])) == list(map(float, expected["region"]))
            spelling = new if y is None else train
            assert {isinstance(cell, str) for cell in found["region"]} == {spelling is digits}


def test_a_number_is_not_matched_to_one_of_two_spellings():
    table = TABLE.assign(version=pd.Categorical(["1.1", "1.10", "2"] * 20))
    imputer = JointItemImputer().fit(table, Y)
    with pytest.warns(ItemImputeWarning, match="'version' holds 1.1\\."):
        assert imputer.transform(table[:2].assign(version=[1.1, 2]))["version"][1] == "2"


@pytest.mark.parametrize("dtype", [object, "string"])
def test_text_that_one_training_fold_lacks_fails_no_fold(dtype):
    table = TABLE.assign(channel=pd.Series([None] * 50 + ["web", "phone"] * 5, dtype=dtype))
    encode = make_column_transformer((OneHotEncoder(), ["channel"]), remainder="passthrough")
    model = make_pipeline(JointItemImputer(), encode, Ridge())
    with pytest.warns(ItemImputeWarning):
        assert np.isfinite(cross_val_score(model, table, Y, error_score="raise")).all()
    with pytest.warns(ItemImputeWarning):
        assert np.isfinite(cross_val_score(JointItemImputer(), table, error_score="raise")).all()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int8])
def test_an_array_comes_out_in_the_floats_of_its_fit(dtype):
    imputer = RandomImputer(random_state=0).fit(likert(N, missing=0).astype(dtype), Y)
    for row in ([[1, 2, 3, 4]], [[1.5, np.nan, 3, 4]], [[1, None, "3", 4]]):
        completed = imputer.transform(row)
        assert completed.dtype == (np.float32 if dtype is np.float32 else np.float64)
        assert_array_equal(completed[0, [0, 2]], [row[0][0], 3])


def test_the_codebooks_rules_still_leave_blanks_and_codes():
    table = TABLE.assign(job=1, team=Y % 3, b=TABLE["b"].astype(object).mask(Y == 0, "n/a"))
    book = Codebook(
        items=[*"abcd", "job", "team"],
        scales={"s": list("abcd")},
        nominal=["team"],
        applies_if={"team": {"job": [1]}},
        not_applicable={"b": ["n/a"]},
    )
    imputer = JointItemImputer(book)
    fitted = imputer.fit_transform(table, Y)
    completed = imputer.transform(table[:2].assign(job=[0, 1], team=np.nan))
    assert completed.dtypes.equals(fitted.dtypes)
    assert list(completed["team"].isna()) == [True, False]
    scores = ScaleScorer(book).fit_transform(completed)["s"]
    assert_allclose(scores[0], completed.loc[0, ["a", "c", "d"]].mean())


def test_a_target_changes_nothing_in_the_tables_for_inference():
    table = TABLE.astype("Int8")
    multiple = MultipleImputer(n_imputations=2, random_state=0)
    assert_frame_equal(multiple.fit(table, Y).impute(table)[1], multiple.fit_impute(table)[1])
    assert multiple.fit_impute(table, Y)[0].dtypes.equals(table.dtypes)


@pytest.mark.parametrize("dtype", ["string", object])
def test_an_empty_column_that_passes_through_gets_the_nulls_of_the_fit(dtype):
    notes = pd.Series([f"note {row}" if row % 6 else np.nan for row in range(N)], dtype=dtype)
    with pytest.warns(ItemImputeWarning, match="'note' passes through"):
        imputer = JointItemImputer().fit(TABLE.assign(note=notes), Y)
    for gap in (None, np.nan):
        note = imputer.transform(TABLE[:1].assign(note=gap))["note"]
        assert note.dtype == notes.dtype
        assert type(note[0]) is type(notes[0])


def test_other_spellings_of_a_flag_and_of_a_filter_question_are_read():
    table = TABLE.assign(flag=TABLE["a"] > 3, job=Y % 2)
    table.loc[table["job"] == 0, "b"] = np.nan
    book = Codebook(items=[*"abcd", "flag"], applies_if={"b": {"job": [1]}})
    imputer = JointItemImputer(book).fit(table, Y)
    as_text = table.assign(flag=table["flag"].astype(str), job=(1.0 * table["job"]).astype(str))
    assert_frame_equal(*(imputer.transform(x).drop(columns="job") for x in (table, as_text)))


def test_a_huge_answer_in_new_rows_is_named():
    with pytest.warns(ItemImputeWarning, match="'b' holds 1000000000"):
        JointItemImputer().fit(TABLE, Y).transform(TABLE[:1].assign(b=1e9))


@pytest.mark.parametrize("role", ["by", "cluster"])
def test_a_group_is_the_same_as_digits_and_as_a_number(role):
    table = pd.DataFrame(likert(200), columns=list("abcd")).assign(site=np.arange(200) % 10)
    table["a"] += 2 * (table["site"] % 2)
    imputer = JointItemImputer(Codebook(**{role: "site"}), fill="mean").fit(table[:200])
    row = table[1:2].assign(a=np.nan)
    assert imputer.transform(row.assign(site="1.0"))["a"].equals(imputer.transform(row)["a"])
