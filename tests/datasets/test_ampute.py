import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_itemimpute import Codebook, ItemImputeWarning
from sklearn_itemimpute.datasets import ampute
from tests.helpers import likert

X = likert(20_000, 5, missing=0)


@given(
    fraction=st.floats(0, 0.75),
    mechanism=st.sampled_from(["mcar", "mar", "mnar"]),
    ratio=st.sampled_from([0.2, 2, 50]),
)
def test_the_fraction_is_met_to_the_cell(fraction, mechanism, ratio):
    incomplete = ampute(X[:50], fraction, mechanism=mechanism, ratio=ratio, random_state=0)
    assert np.isnan(incomplete).sum() == round(fraction * 250)
    assert np.all((incomplete == X[:50]) | np.isnan(incomplete))


def test_mar_depends_on_a_driver_that_stays_complete():
    removed = np.isnan(ampute(X, 0.2, mechanism="mar", driver=2, ratio=3, random_state=0))
    assert not removed[:, 2].any()
    assert removed[X[:, 2] > 3].mean() / removed[X[:, 2] <= 3].mean() == pytest.approx(3, rel=0.05)


def test_mnar_depends_on_the_score_itself():
    removed = np.isnan(ampute(X, 0.2, mechanism="mnar", threshold=4, random_state=0))
    assert removed[X == 5].mean() / removed[X < 5].mean() == pytest.approx(2, rel=0.05)


def test_frames_keep_their_kind_and_other_columns(make_frame):
    table = make_frame({"id": list("abcd"), "x": [1, 2, 3, 4], "y": list("ppqq")})
    incomplete = ampute(table, 0.5, columns=["x", "y"], weights=[1, 0], random_state=0)
    assert type(incomplete) is type(table)
    assert incomplete[["id", "y"]].equals(table[["id", "y"]])
    assert np.isnan(np.asarray(incomplete["x"].to_numpy(), dtype=float)).all()


def test_an_unreachable_fraction_is_refused():
    with pytest.raises(ValueError, match="Lower the fraction"):
        ampute(X[:10], 0.9, mechanism="mar")


def test_ampute_takes_the_order_of_labels_from_the_codebook():
    labels = np.array(["low", "mid", "high"] * 300, dtype=object)[:, None]
    book = Codebook(categories=["low", "mid", "high"])
    incomplete = ampute(labels, 0.2, mechanism="mnar", ratio=50, codebook=book, random_state=0)
    assert np.mean(labels[incomplete != labels] == "high") > 0.9
    with pytest.warns(ItemImputeWarning, match="have no order"):
        ampute(labels, 0.2, mechanism="mnar")
