"""CSV and TSV files as people save them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from sklearn_itemimpute import Codebook, ItemImputeWarning
from sklearn_itemimpute.io import read_survey

CLEAN = """id,größe,pain,q1
007,1.75,None,1
008,1.6,Mild,
010,,Severe,5
011,1.8,,3
012,1.7,Mild,2
013,1.9,Mild,2
"""
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "008", "010", "011", "012", "013"],
        "größe": [1.75, 1.6, np.nan, 1.8, 1.7, 1.9],
        "pain": ["None", "Mild", "Severe", np.nan, "Mild", "Mild"],
        "q1": [1, np.nan, 5, 3, 2, 2],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def call(content, *arguments, name="survey.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_survey(path, *arguments, **options)

    return call


SAME_TABLE = {
    "clean": CLEAN,
    "utf-8 with mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without mark": CLEAN.encode("utf-16-be"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": EUROPEAN,
    "separator hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "full-width digits": CLEAN.replace("1.75", "１．７５"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "trailing separator below the header": CLEAN.replace("\n", ",\n").replace("q1,", "q1"),
    "spaces": CLEAN.replace(",", " ,\xa0 "),
    "quotes": "\n".join(" , ".join(f'"{x}"' for x in line.split(",")) for line in CLEAN.split()),
    **{token: CLEAN.replace("Mild,\n", f"Mild,{token}\n") for token in ("NA", "N/A", ".", "n/a")},
}


@pytest.mark.parametrize("spelling", SAME_TABLE)
def test_ordinary_spellings_give_the_clean_table(read, spelling):
    assert_frame_equal(read(SAME_TABLE[spelling]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "read as Windows-1252.*größe"),
        ("Pain survey, wave 2\n\n" + CLEAN, "Line 1 is taken for a title"),
        ("Pain survey;;;\n" + EUROPEAN, "Line 1 is taken for a title"),
        (CLEAN.replace("011", ",,,\n011"), "Line 5 is empty and is skipped"),
        (CLEAN.replace("1.7,Mild", "1.7,MILD"), "'MILD' is read as 'Mild'"),
        (
            CLEAN.replace("1.75", '"1,75"')
            .replace("1.6", '"1,6"')
            .replace("1.8", '"1,8"')
            .replace("1.7", '"1,7"')
            .replace("1.9", '"1,9"'),
            "decimal commas",
        ),
    ],
)
def test_a_judgement_gives_the_clean_table_and_says_so(read, content, message):
    with pytest.warns(ItemImputeWarning, match=message):
        assert_frame_equal(read(content), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows below the header"),
        ("3,2,5\n4,4,1\n", "Line 1 should name the columns"),
        (CLEAN + "014,1.5\n", "Line 8 has 2 fields"),
        (CLEAN + "014,1,5,Mild,2\n", "Line 8 has 5 fields"),
        (CLEAN + '014,1.5,"Mild,2\n015,1.5,Mild,2\n', "Line 8.*unclosed quote"),
        (CLEAN + CLEAN, "Line 8 repeats the header"),
        ("a,b\nHow calm?,How tense?\n1,2\n3,4\n", "Line 2.*second header"),
        ("a,b\n-,-\n1,2\n3,4\n", "Line 2.*second header"),
        (CLEAN + "Total,8.75,,13\n", "Line 8 begins 'Total'"),
        ("a;b\n1.200;2\n950;3\n", "'a' holds '1.200'.*decimal="),
        ("a,,c\n1,2,3\n", "Column 2 has values but no name"),
        ("a;b\n1,234;2\n2,500;3\n", "'a' holds '1,234'.*decimal="),
        ("a b\n1 2\n3 4\n", "separator="),
        ("имя,день\nЮлия,четверг\n".encode("cp1251"), "encoding="),
        (b"a,b\n\x00\x01\x02,1\n" + b"1,2\n" * 9, "not text"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous(read):
    assert read("a;b\n1,234;2\n", decimal=",").iloc[0, 0] == 1.234
    assert read("a;b\n1,234;2\n", decimal=".").iloc[0, 0] == 1234
    assert read("a b\n1 2\n", separator=" ").shape == (1, 2)
    assert list(read("имя\nЮлия\n".encode("cp1251"), encoding="cp1251")) == ["имя"]
    assert list(read("Calm?,Tense?\na,b\n1,2\n", header_row=2)) == ["a", "b"]


def test_an_empty_row_among_anonymous_answers_may_be_a_person(read):
    with pytest.warns(ItemImputeWarning, match="Line 3.*person without answers"):
        assert len(read("a,b\n1,\n,\n,2\n")) == 3


def test_na_among_labels_is_kept_unless_the_codebook_settles_it(read):
    content = CLEAN.replace("1.8,,", "1.8,NA,").replace("Severe", "SEVERE")
    with pytest.warns(ItemImputeWarning, match="'pain' holds NA"):
        assert read(content)["pain"][3] == "NA"
    book = Codebook(items=["pain", "q1"], categories={"pain": ["None", "Mild", "Severe"]})
    assert_frame_equal(read(content, book), EXPECTED)


def test_a_not_applicable_code_survives_among_numbers(read):
    column = read("id,a\nx,1\ny,N/A\nz,\n", Codebook(items=["a"], not_applicable=["N/A"]))["a"]
    assert column[:2].tolist() == [1, "N/A"]
    assert pd.isna(column[2])


def test_identifiers_that_a_number_would_change_stay_text(read):
    frame = read("a,b,c,d\n1234567890123456789,+31612345678,1.1,12E3\n2,+31687654321,1.10,13E4\n")
    assert frame.iloc[0].tolist() == ["1234567890123456789", "+31612345678", "1.1", "12E3"]


def test_quotes_inside_text_are_kept(read):
    assert read('a,b\n"said ""no"" , left",1\n')["a"][0] == 'said "no" , left'


def test_qualtrics_names_come_from_the_first_of_three_header_rows(read):
    frame = read(
        "Progress,Q1,Q2\n"
        'Progress,"How calm\nare you?",Tick all\n'
        '"{""ImportId"":""progress""}","{""ImportId"":""QID1""}","{""ImportId"":""QID2""}"\n'
        '100,4,"1,2"\n50,,"1,3"\n'
    )
    assert_frame_equal(
        frame, pd.DataFrame({"Progress": [100, 50], "Q1": [4, np.nan], "Q2": ["1,2", "1,3"]})
    )
    assert frame.attrs["column_labels"]["Q1"] == "How calm\nare you?"


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    with path.open("wb") as file:
        file.truncate(256 * 2**20 + 1)
    with pytest.raises(ValueError, match="limit is 256 MiB"):
        read_survey(path)


def test_unknown_formats_and_columns_are_named(read):
    with pytest.raises(ValueError, match=r"Cannot read \.xls files"):
        read(CLEAN, name="survey.xls")
    with pytest.raises(ValueError, match=r"'pian'.*Did you mean 'pain'"):
        read(CLEAN, Codebook(items=["pian"]))


def test_surveymonkeys_headers_are_joined_where_the_second_repeats_names(read):
    header = "ID,Start Date,End Date,Rate,,\nID,Start Date,End Date,Soup,Bread,Queue\n"
    frame = read(header + "1,,,1,2,3\n2,,,2,3,4\n")
    assert list(frame)[2:] == ["End Date", "Rate - Soup", "Rate - Bread", "Rate - Queue"]
    assert frame["ID"].tolist() == [1, 2]


def test_surveymonkeys_headers_are_joined_without_an_id_column(read):
    header = "Do you cycle?,Rate,,\nResponse,Soup,Bread,Queue\n"
    frame = read(header + "Yes,1,2,3\nNo,2,3,4\n")
    assert list(frame) == ["Do you cycle?", "Rate - Soup", "Rate - Bread", "Rate - Queue"]
    assert len(read("kind,n\nResponse,1\nStimulus,2\n")) == 2


def test_a_long_file_sorted_by_person_keeps_na_as_an_answer(tmp_path):
    rows = [f"{m},{n},{x}\n" for n, x in enumerate(["NA", "ZA", "BW"]) for m in range(3)]
    (path := tmp_path / "long.csv").write_text(".imp,.id,country\n" + "".join(rows))
    with pytest.warns(ItemImputeWarning, match="kept as an answer"):
        assert read_survey(path)["country"].tolist()[:3] == ["NA"] * 3


def test_a_label_that_is_taken_for_a_code_by_its_full_stop_warns(tmp_path):
    (path := tmp_path / "survey.csv").write_text("grade,q\nA,1\nB,2\nB.,3\n")
    with pytest.warns(ItemImputeWarning, match="'B' is read as the code 'B.'"):
        read_survey(path, Codebook(items=["grade", "q"], missing=["B."]))


def test_ticked_boxes_are_not_read_with_a_decimal_comma(tmp_path):
    (path := tmp_path / "survey.csv").write_text("pets;walks;hours\n1,3;2;1,5\n2;;2\n1;3;3\n")
    book = Codebook(items=["walks"], applies_if={"walks": {"pets": {"ticked": [1]}}})
    assert read_survey(path, book).iloc[0].tolist() == ["1,3", 2, 1.5]


@pytest.mark.parametrize("slips", [["4,5"], ["4,5", "2,510"]])
def test_a_slip_of_the_decimal_mark_is_kept_as_text_and_named(read, slips):
    weights = ["3.2", "2.9", "4.1", "3.75", "3", *slips]
    content = "id,weight\n" + "".join(f'{n},"{x}"\n' for n, x in enumerate(weights))
    with pytest.warns(ItemImputeWarning, match="'weight' holds '4,5'"):
        table = read(content)
    assert table["weight"].tolist() == [3.2, 2.9, 4.1, 3.75, 3, *slips]


def test_a_no_break_space_groups_thousands(read):
    assert read("id,pay\n1,3\u00a0508\n2,950\n")["pay"].tolist() == [3508, 950]


def test_a_very_long_cell_is_read(read):
    assert read(f"id,label\n1,{'x' * 140_000}\n2,y\n")["label"].str.len().tolist() == [140_000, 1]


def test_empty_last_rows_are_not_dropped_without_a_word(read):
    with pytest.warns(ItemImputeWarning, match=r"last 2 line\(s\), from line 6, are empty"):
        assert len(read("q1,q2\n1,2\n1,\n,2\n1,2\n,\n,\n")) == 4
