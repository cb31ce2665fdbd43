"""Workbooks, and SPSS and Stata files."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from sklearn_itemimpute import Codebook, ItemImputeWarning
from sklearn_itemimpute.io import read_survey

LABELS = {1: "Never", 2: "Sometimes", 3: "Always"}


def test_spss_codes_labels_and_missing_codes_are_read(tmp_path):
    path = tmp_path / "survey.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"id": ["007", "008", ""], "q1": [1, 99, 3], "q2": [-1, 97, 2]}),
        path,
        column_labels={"q1": "Calm?"},
        variable_value_labels={"q1": LABELS},
        missing_ranges={"q1": [99], "q2": [{"lo": 90, "hi": 98}, -1]},
    )
    frame = read_survey(path)
    assert_array_equal(frame[["q1", "q2"]], [[1, np.nan], [np.nan, np.nan], [3, 2]])
    assert frame["id"].fillna("none").tolist() == ["007", "008", "none"]
    assert (frame.attrs["value_labels"], frame.attrs["column_labels"]) == (
        {"q1": LABELS},
        {"q1": "Calm?"},
    )
    assert read_survey(path, Codebook(items=["q2"], not_applicable=[-1]))["q2"][0] == -1


def test_stata_labels_and_extended_missing_values_are_read(tmp_path):
    path = tmp_path / "survey.dta"
    table = pd.DataFrame({"q1": pd.Series([1, "a", 3], dtype=object)})
    pyreadstat.write_dta(
        table, path, variable_value_labels={"q1": LABELS}, missing_user_values={"q1": ["a"]}
    )
    frame = read_survey(path)
    assert_array_equal(frame["q1"], [1, np.nan, 3])
    assert frame["q1"].dtype == float
    assert frame.attrs["value_labels"] == {"q1": LABELS}


def test_a_workbook_is_read_as_it_looks(tmp_path):
    book = openpyxl.Workbook()
    day = datetime.datetime(2024, 1, 2)
    for row in [
        ["Wave 2"],
        [],
        ["id", "when", "q1", "pain"],
        [7, day, " 3 ", "None"],
        [8, day, "N/A", "=1+1"],
        [9, day, 1.5],
    ]:
        book.active.append(row)
    for line in (4, 5, 6):
        book.active[f"A{line}"].number_format = "000"
    book.create_sheet("Notes").append(["x", "z"])
    book["Notes"].append(["y", "z"])
    book.save(tmp_path / "survey.xlsx")
    with pytest.warns(ItemImputeWarning) as caught:
        frame = read_survey(tmp_path / "survey.xlsx")
    expected = {
        "id": ["007", "008", "009"],
        "when": [day] * 3,
        "q1": [3, np.nan, 1.5],
        "pain": ["None", "=1+1", np.nan],
    }
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected))
    assert "'Notes' is not" in str(caught[0].message)
    assert read_survey(tmp_path / "survey.xlsx", sheet="Notes")["x"].tolist() == ["y"]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(tmp_path):
    path = tmp_path / "small.xlsx"
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("sheet.xml", "w") as part,
    ):
        for _ in range(257):
            part.write(bytes(2**20))
    with pytest.raises(ValueError, match="unpacks to 257 MiB"):
        read_survey(path)


@pytest.mark.parametrize("suffix", [".xlsx", ".sav", ".dta"])
def test_a_misnamed_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"survey{suffix}"
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="not a readable"):
        read_survey(path)


def test_ticks_in_a_qualtrics_workbook_are_no_decimals(tmp_path):
    names = ["StartDate", "EndDate", "Finished", "ResponseId", "Q1"]
    texts = ["Start Date", "End Date", "Finished", "Response ID", "Pick up to two"]
    ticks = ["1,2", "2,3", "1,3"] * 4
    rows = [["2024-05-01", "2024-05-01", 1, f"R_{n}", each] for n, each in enumerate(ticks)]
    pd.DataFrame([texts, *rows], columns=names).to_excel(tmp_path / "a.xlsx", index=False)
    assert read_survey(tmp_path / "a.xlsx")["Q1"].tolist() == ticks
