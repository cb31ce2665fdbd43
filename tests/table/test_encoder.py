import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sklearn_itemimpute import Codebook, ItemImputeWarning, RandomImputer
from sklearn_itemimpute.table._encoder import TableEncoder
from tests.helpers import BFI_ITEMS, BFI_REVERSED, BFI_SCALES

nan = np.nan


def encode(table, **fields):
    return TableEncoder.learn(table, Codebook(**fields))[1]


def test_labels_codes_and_keys_become_one_matrix(make_frame):
    table = make_frame({"pain": ["None", "Severe", "n/a", " "], "calm": [1, 99, 5, 2]})
    data = encode(
        table,
        categories={"pain": ["None", "Mild", "Severe"]},
        missing={"calm": [99]},
        not_applicable=["n/a"],
        reverse=["calm"],
    )
    assert_array_equal(data.scores.T, [[1, 3, nan, nan], [5, nan, 1, 4]])
    assert_array_equal(data.missing.T, [[False, False, False, True], [False, True, False, False]])


def test_text_and_unordered_categoricals_are_nominal():
    table = pd.DataFrame({"a": ["low", "high", "low"], "b": pd.Categorical([1, 2, 1])})
    assert [item.kind for item in encode(table).items] == ["nominal", "nominal"]


def test_automatic_keying_finds_the_published_key_of_bfi(bfi):
    encoder, _ = TableEncoder.learn(bfi[BFI_ITEMS], Codebook(scales=BFI_SCALES, reverse="auto"))
    assert [coding.rules.name for coding in encoder.items if coding.is_reversed] == BFI_REVERSED


def test_undeclared_text_among_numbers_is_refused():
    table = pd.DataFrame({"a": [1, 2, "refused", 2]})
    with pytest.raises(ValueError, match=r"'a' mixes numbers with the text 'refused'.*missing="):
        encode(table)
    assert_array_equal(encode(table, missing=["refused"]).scores[:, 0], [1, 2, nan, 2])


def test_too_many_labels_are_refused():
    table = pd.DataFrame({"a": [f"town {n}" for n in range(201)] * 5})
    with pytest.raises(ValueError, match="'a' has 201 different answers, and the limit is 200"):
        encode(table, nominal=["a"])


def test_repeated_column_names_are_refused():
    with pytest.raises(ValueError, match="'a' occurs twice"):
        RandomImputer().fit(pd.DataFrame([[1, 2]], columns=["a", "a"]))


@pytest.mark.parametrize(
    "answers",
    [
        range(11),
        range(-3, 4),
        range(1, 10),
        [0, 50, 100],
        range(18, 100),
        [-2, -1, 1, 2],
        [1, 2, 5],
    ],
)
def test_ordinary_ranges_are_not_called_stray(answers):
    assert not encode(np.tile(answers, 2)[:, None]).missing.any()


@pytest.mark.parametrize("strays", [[9], [-1], [97, 98, 99], [55], [-99, 99], [8, 9]])
def test_strays_are_all_named(strays):
    with pytest.warns(ItemImputeWarning, match=f"holds {', '.join(map(str, strays))}\\."):
        encode(np.array([1, 2, 3, 4, 5, 3, 3, *strays])[:, None])


def test_a_missing_category_joins_the_dtype_in_its_place():
    order = ["low", "mid", "high"]
    imputer = RandomImputer(Codebook(categories=order), fill="mode")
    table = pd.DataFrame({"a": pd.Categorical(["low", None, "high"], ["low", "high"], True)})
    assert imputer.fit_transform(table)["a"].dtype == pd.CategoricalDtype(order, ordered=True)


@pytest.mark.parametrize(
    ("X", "book", "expected"),
    [
        (
            np.array([["a"], ["?"], ["c"]]),
            {"categories": ["a", "long", "c"], "missing": "?"},
            "long",
        ),
        ([["a"], [nan], ["c"]], {"categories": ["a", "b", "c"]}, "b"),
        (np.ma.masked_equal([[1], [0], [3]], 0), {}, 2),
        (
            np.array([[0], [9], [1]], dtype=np.int8),
            {"categories": [0, 1, 300, 400, 900], "missing": 9},
            300,
        ),
    ],
)
def test_arrays_widen_to_hold_the_answer(X, book, expected):
    assert RandomImputer(Codebook(**book), fill="mode").fit_transform(X)[1, 0] == expected


@pytest.mark.parametrize(("answers", "code"), [(range(5), -1), (range(1, 8), 9)])
def test_a_code_next_to_the_answers_is_named(answers, code):
    with pytest.warns(ItemImputeWarning, match=f"holds {code}\\."):
        encode(np.tile([*answers, code], 10)[:, None])


def test_a_stray_code_in_a_covariate_is_named():
    table = pd.DataFrame({"q": [1, 2, 3] * 10, "age": [-999, *range(20, 49)]})
    with pytest.warns(ItemImputeWarning, match="'age' holds -999"):
        encode(table, covariates=["age"])


def test_one_fraction_among_likert_answers_is_named():
    with pytest.warns(ItemImputeWarning, match="few fractions"):
        encode(np.array([2.5, *[1, 2, 3, 4, 5] * 20])[:, None])


@pytest.mark.parametrize("seed", range(6))
def test_an_unrelated_item_does_not_decide_which_way_a_scale_runs(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(200, 1)) * [2, 2, -2, -2, 0] + rng.normal(size=(200, 5))
    X[:, :2] += 1
    for order in (slice(None), slice(None, None, -1)):
        with pytest.warns(ItemImputeWarning, match="its direction is a guess"):
            encoder, _ = TableEncoder.learn(X[:, order], Codebook(reverse="auto"))
        assert [coding.is_reversed for coding in encoder.items[order][:4]] == [
            False,
            False,
            True,
            True,
        ]


def test_minus_one_is_an_answer_on_a_bipolar_scale():
    assert not encode(np.column_stack([[-1, 0, 1, 2, 3], [-3, -2, 0, 1, 3]])).missing.any()
