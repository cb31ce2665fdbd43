import numpy as np
import pandas as pd
import pyreadstat
import pytest

from sklearn_itemimpute import Codebook
from sklearn_itemimpute.guessing import complete_codebook, guess_codebook
from sklearn_itemimpute.io import read_survey
from tests.helpers import likert

SCALE = ["q1", "q2", "q3", "q4"]
TABLE = pd.DataFrame(likert(40), columns=SCALE)
WORDS = {1: "Never", 2: "Rarely", 3: "Sometimes", 4: "Often", 5: "Always"}


def guess(table):
    return guess_codebook(table).codebook


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("ParticipantID", [np.nan, *range(1001, 1040)]),
        ("student_number", [np.nan, *range(1001, 1040)]),
        ("pet_dog", ["Dog", None] * 20),
        ("pet_cat", [1, np.nan] * 20),
        ("total", TABLE.sum(axis=1, skipna=False) + 10),
        ("redcap_repeat_instance", [1, 2, np.nan, 1] * 10),
        ("when", [pd.Timestamp("2024-01-02"), pd.Timestamp("2024-01-03"), "unknown", None] * 10),
    ],
)
def test_what_is_no_answer_is_left_alone(name, values):
    book = guess(TABLE.assign(**{name: values}))
    assert (book.items, book.covariates) == (SCALE, None)


def test_a_word_in_a_question_does_not_hide_it():
    names = ["My manager gives useful feedback", "I_DO_WELL", "My teacher knows my name", "q"]
    assert (
        guess(TABLE.apply(lambda column: column.map(WORDS)).set_axis(names, axis=1)).items == names
    )


@pytest.mark.parametrize(
    "table",
    [
        TABLE.assign(q4=TABLE["q4"].clip(upper=2)),
        TABLE.assign(q1=TABLE["q1"].fillna(9), q2=TABLE["q2"].fillna(-9)),
        pd.DataFrame(likert(40, low=0, high=100), columns=SCALE),
        TABLE.assign(race___1=[0, 1] * 20, race___2=[1, 0] * 20, race___3=[0, 0, 0, 1] * 10),
    ],
    ids=["rarely endorsed", "stray codes", "sliders", "tick boxes"],
)
def test_a_scale_is_found_whole(table):
    assert guess(table).scales == {"q": SCALE}


def test_text_that_means_no_answer_becomes_a_missing_code():
    numbers = TABLE.assign(q1=TABLE["q1"].astype(object).fillna("Don't know"))
    assert guess(numbers).missing == {"q1": ["Don't know"]}
    labels = TABLE.apply(lambda column: column.map(WORDS)).fillna("NA")
    assert guess(labels).missing == {name: ["NA"] for name in SCALE}


def test_value_labels_give_the_categories_but_not_the_missing_codes(tmp_path):
    labels = dict.fromkeys(SCALE, WORDS | {6: "Skipped"}) | {
        "q5": dict(enumerate("NESWC", start=1))
    }
    table = TABLE.fillna(6).assign(q5=[1, 2, 3, 4, 5] * 8)
    pyreadstat.write_sav(
        table,
        tmp_path / "a.sav",
        variable_value_labels=labels,
        missing_ranges={name: [6] for name in SCALE},
    )
    book = guess(read_survey(tmp_path / "a.sav"))
    assert (book.scales, book.categories) == (
        {"q": SCALE},
        {name: [1, 2, 3, 4, 5] for name in SCALE},
    )


def test_a_codebook_without_items_still_leaves_an_id_alone():
    book = complete_codebook(TABLE.assign(id=range(40)), Codebook(missing=[99])).codebook
    assert book == Codebook(items=SCALE, missing=[99])


def test_times_of_day_are_not_ordered_by_their_numbers():
    times = ["9 am", "11 am", "12 pm", "1 pm", "3 pm"]
    book = guess(TABLE.assign(first_meal=[*times, *times[:2], None] * 5))
    assert "first_meal" in book.items
    assert "first_meal" not in book.categories  # Text without categories has no order.


def test_people_without_answers_are_put_up_for_checking():
    table = TABLE.assign(arm=[0, 1] * 20)
    table.loc[:4, SCALE] = np.nan
    doubts = guess_codebook(table).doubts
    assert any(doubt.decision == "5 row(s) stay blank" for doubt in doubts)
