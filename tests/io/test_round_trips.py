"""What goes into a file comes back, or the user is told."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
from openpyxl.chart import BarChart

from sklearn_itemimpute import (
    Codebook,
    Imputations,
    ItemImputeWarning,
    MultipleImputer,
    RandomImputer,
)
from sklearn_itemimpute.io import read_survey, write_imputations

ITEM = {"q": [1.0, None, 3.0]}
LABELLED = pytest.mark.parametrize("suffix", [".sav", ".dta"])


def written(table, path):
    imputer = MultipleImputer(RandomImputer(Codebook(items=["q"])), n_imputations=2, random_state=0)
    write_imputations(imputer.fit_impute(table), path)
    return path


def again(table, path):
    return Imputations.from_long(read_survey(written(table, path)))[0]


@LABELLED
@pytest.mark.parametrize(
    "dtype", ["datetime64[s]", "datetime64[ns]", "datetime64[us, Europe/Oslo]"]
)
def test_moments_come_back(tmp_path, suffix, dtype):
    table = pd.DataFrame(
        {**ITEM, "at": pd.Series(["2021-03-04 05:06:07", None, "1955-01-01"], dtype=dtype)}
    )
    assert again(table, tmp_path / f"a{suffix}")["at"].astype(dtype).equals(table["at"])


@LABELLED
def test_dates_and_times_are_what_another_reader_sees(tmp_path, suffix):
    table = pd.DataFrame(
        {
            **ITEM,
            "day": dt.date(2021, 3, 4),
            "hour": dt.time(5, 6),
            "at": dt.datetime(2021, 3, 4, 5, 6),
        }
    )
    read = pyreadstat.read_sav if suffix == ".sav" else pyreadstat.read_dta
    assert (
        read(written(table, tmp_path / f"a{suffix}"))[0].iloc[0, -3:].tolist()
        == table.iloc[0, 1:].tolist()
    )


@pytest.mark.parametrize(
    ("suffix", "form", "number"), [(".sav", "TIME5", 30 * 3600), (".dta", "%tm", 730)]
)
def test_a_long_time_and_a_month_keep_their_number_and_format(tmp_path, suffix, form, number):
    read, write = (getattr(pyreadstat, f"{verb}_{suffix[1:]}") for verb in ("read", "write"))
    write(
        pd.DataFrame({**ITEM, "t": float(number)}),
        tmp_path / f"in{suffix}",
        variable_format={"t": form},
    )
    path = written(read_survey(tmp_path / f"in{suffix}"), tmp_path / f"out{suffix}")
    long, about = read(path, disable_datetime_conversion=True)
    assert (set(long["t"]), about.original_variable_types["t"]) == ({number}, form)


def test_a_stata_file_is_valid_and_keeps_the_label_of_a_missing_code(tmp_path):
    table = pd.DataFrame({**ITEM, "str7": 1})
    table.attrs = {
        "value_labels": {"q": {1: "low", "a": "refused"}},
        "column_labels": {"q": "x" * 99},
    }
    with (
        pytest.warns(ItemImputeWarning, match="cannot name"),
        pytest.warns(ItemImputeWarning, match="'q', so they are cut"),
    ):
        path = written(table, tmp_path / "a.dta")
    about = pyreadstat.read_dta(path)[1]
    assert b"<release>118<" in path.read_bytes()[:60]
    assert about.variable_value_labels["q"] == {1: "low", "a": "refused"}
    assert about.column_names_to_labels["q"] == "x" * 80
    assert "str7" not in pd.read_stata(path, convert_categoricals=False)
    assert "str7" in read_survey(path)


def test_a_long_spss_label_is_cut_with_a_warning_but_a_long_answer_is_not(tmp_path):
    table = pd.DataFrame({**ITEM, "vote": pd.Categorical(["é" * 70, "no", "no"])})
    table.attrs["value_labels"] = {"q": {1: "é" * 70}}
    with pytest.warns(ItemImputeWarning, match="of 'q', so they are cut"):
        assert again(table, tmp_path / "a.sav")["vote"].tolist() == table["vote"].tolist()


def test_large_integers_and_carriage_returns_survive_a_csv(tmp_path):
    table = pl.DataFrame({**ITEM, "id": [2**53 + 1, None, 5], "note": ["a\rb", "c\nd", "e"]})
    back = again(table, tmp_path / "a.csv")
    assert (back["id"][0], back["note"].tolist()) == (str(2**53 + 1), table["note"].to_list())


def test_a_workbook_takes_intervals_and_periods_as_text_and_refuses_what_it_cannot_hold(tmp_path):
    table = pd.DataFrame(
        {**ITEM, "age": pd.cut([1, 2, 3], [0, 2, 4]), "month": pd.Period("2021-03")}
    )
    assert again(table, tmp_path / "a.xlsx").iloc[0, 1:].tolist() == ["(0, 2]", "2021-03"]
    with pytest.raises(ValueError, match="'note' holds a control character"):
        written(table.assign(note="\uffff"), tmp_path / "b.xlsx")


def test_a_long_file_with_rs_row_names_opens(tmp_path):
    path = tmp_path / "r.csv"
    path.write_text('"",".imp",".id","q"\n"1",0,1,NA\n"2",0,2,2\n"3",1,1,4\n"4",1,2,2\n')
    for long in (read_survey(path), pd.read_csv(path)):
        assert Imputations.from_long(long)[0].to_dict("list") == {"q": [4, 2]}


def test_the_sheet_with_the_table_is_read_and_a_far_cell_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for _ in range(50):
        book.active.append(["Please read these notes before you use the data."])
    book.create_chartsheet("Chart", 0).add_chart(BarChart())
    sheet = book.create_sheet("Data")
    for row in (["a", "b"], [1, 2], [3, 4]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read_survey(tmp_path / "a.xlsx"), [[1, 2], [3, 4]])
    sheet["XFD2"] = "x"
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(ValueError, match="Cell XFD2 lies far"):
        read_survey(tmp_path / "a.xlsx")


def test_stray_bytes_in_utf8_are_read_with_a_warning(tmp_path):
    (tmp_path / "a.csv").write_bytes("town,q\nMalmö,1\nÅre,2\n".encode() + b"Caf\xe9,3\n")
    with pytest.warns(ItemImputeWarning, match="but for 1 byte"):
        assert read_survey(tmp_path / "a.csv")["town"].tolist() == ["Malmö", "Åre", "Café"]


@pytest.mark.parametrize(
    "text",
    ["items = " + "[" * 5000 + "]" * 5000, "scales" + ".a" * 3000 + " = 1"],
    ids=["lists", "keys"],
)
def test_a_deeply_nested_codebook_gets_one_line(tmp_path, text):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ValueError, match="nested too deeply"):
        Codebook.from_toml(tmp_path / "a.toml")


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_labels_that_are_one_number_stay_apart(tmp_path, suffix):
    table = pd.DataFrame({**ITEM, "section": ["1.1", "1.10", "1.2"]})
    assert again(table, tmp_path / f"a{suffix}")["section"].tolist() == ["1.1", "1.10", "1.2"]
