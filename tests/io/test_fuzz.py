"""Whatever a file holds, our parsers give a result or a one-line error."""

import linecache
import traceback
from contextlib import contextmanager
from dataclasses import fields

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_itemimpute import Codebook, Imputations, RandomImputer, guess_codebook
from sklearn_itemimpute.io import read_survey

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]

WORDS = "NA -1 99 1,5 2.5 é 1e999 Agree Disagree Response StartDate Finished 2020-01-02 Refused"
CELLS = st.sampled_from([*"0011223345", "", "", " ", '"', '"a\nb"', "\r", "True", *WORDS.split()])
NAMES = st.sampled_from(
    ["", "id", "time", "q1", "q2", "q3", "q4r", "weight", "psu", ".imp", ".id", "row"]
)


@st.composite
def delimited(draw):
    width = draw(st.integers(1, 6))
    header = draw(st.lists(NAMES, min_size=width, max_size=width))
    rows = draw(
        st.lists(
            st.lists(CELLS, min_size=width, max_size=width + draw(st.sampled_from([0, 0, 1]))),
            max_size=12,
        )
    )
    text = draw(st.sampled_from(["\n", "\r\n"])).join(
        map(draw(st.sampled_from(",;\t")).join, [header, *rows])
    )
    return text.encode(draw(st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252"])))


@contextmanager
def at_most_a_plain_error():
    try:
        yield
    except (ValueError, TypeError) as error:
        last = list(traceback.walk_tb(error.__traceback__))[-1]
        source = linecache.getline(last[0].f_code.co_filename, last[1])
        is_ours = "sklearn_itemimpute" in last[0].f_code.co_filename and "raise " in source
        if not is_ours or "\n" in str(error):
            raise


@settings(max_examples=300)
@given(content=st.one_of(delimited(), delimited(), st.binary(max_size=60)))
def test_text_files_their_guesses_and_their_blocks(tmp_path, content):
    (tmp_path / "a.csv").write_bytes(content)
    with at_most_a_plain_error():
        table = read_survey(tmp_path / "a.csv")
        with at_most_a_plain_error():
            assert len(Imputations.from_long(table)[0]) < len(table)
        guess = guess_codebook(table)
        guess.to_toml(tmp_path / "a.toml")
        assert Codebook.from_toml(tmp_path / "a.toml") == guess.codebook
        assert RandomImputer(guess.codebook).fit_transform(table).shape == table.shape


VALUES = st.recursive(
    st.sampled_from(['"a"', '"b"', '"auto"', "1", "0.5", "-1", "true", "nan", "2020-01-02"]),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda x: f"[{', '.join(x)}]")
        | st.dictionaries(st.sampled_from(["a", "b", "sum"]), inner, max_size=2).map(
            lambda x: "{" + ", ".join(map(" = ".join, x.items())) + "}"
        )
    ),
    max_leaves=5,
)


@settings(max_examples=300)
@given(
    lines=st.dictionaries(
        st.sampled_from([each.name for each in fields(Codebook)]), VALUES, max_size=2
    )
)
def test_codebooks(tmp_path, lines):
    (tmp_path / "a.toml").write_text("\n".join(map(" = ".join, lines.items())))
    table = pd.DataFrame({"a": [1, 2, None] * 8, "b": [1, 2] * 12})
    with at_most_a_plain_error():
        imputer = RandomImputer(Codebook.from_toml(tmp_path / "a.toml"))
        assert imputer.fit_transform(table).shape == table.shape


@settings(max_examples=200)
@given(
    blocks=st.lists(st.sampled_from([0, 0, 1, 1, 2, -1, None, "x"]), min_size=4, max_size=4),
    values=st.lists(st.sampled_from([1, 1, 2.5, None, "a", True]), min_size=4, max_size=4),
    people=st.lists(st.sampled_from([1, 2, None, "p"]), min_size=4, max_size=4),
)
def test_long_tables(blocks, values, people):
    for long in (
        pd.DataFrame({".imp": x, ".id": people, "q": values}) for x in (blocks, [0, 0, 1, 1])
    ):
        with at_most_a_plain_error():
            assert len(Imputations.from_long(long)[0]) < 4
