import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyreadstat
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from sklearn_itemimpute import Codebook, Imputations, MultipleImputer, RandomImputer
from sklearn_itemimpute.inference import pool_models
from sklearn_itemimpute.io import read_survey, write_imputations
from tests.helpers import likert

TABLE = pd.DataFrame(
    {
        "id": ["007", "008", "009", "010"],
        "Q1 [a]": [1, np.nan, 5, 3],
        "weight": [70.25, 81.5, np.nan, 0.1],
        "pain": ["None", "Mild", np.nan, "Mild"],
        "smokes": pd.Series([2, "skipped", np.nan, 4], dtype=object),
        "=note": ["=1+1", np.nan, '@home, "né"\nlater', "NA"],
    }
)
BOOK = Codebook(items=["Q1 [a]", "weight", "pain", "smokes"], not_applicable=["skipped"])
pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:A .... file cannot name", "ignore:Text column '=note'"),
]


def impute(table, book=None):
    return MultipleImputer(RandomImputer(book), n_imputations=3, random_state=0).fit_impute(table)


@pytest.mark.parametrize("style", [None, "mice", "spss", "stata"])
@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".sav", ".dta"])
def test_every_format_comes_back_whole(tmp_path, suffix, style):
    imputations = impute(TABLE, BOOK)
    write_imputations(imputations, tmp_path / f"long{suffix}", style)
    back = Imputations.from_long(read_survey(tmp_path / f"long{suffix}", BOOK), BOOK)
    for table, expected in zip([back.original, *back], [TABLE, *imputations], strict=True):
        assert_frame_equal(table, expected, rtol=1e-14)


@pytest.mark.parametrize("suffix", [".sav", ".dta"])
def test_labels_and_category_order_are_kept(tmp_path, suffix):
    labels = {1: "Never", 2: "Sometimes", 3: "Always"}
    source = pd.DataFrame({"q1": [1, np.nan, 3]})
    pyreadstat.write_sav(
        source, tmp_path / "in.sav", column_labels=["Calm?"], variable_value_labels={"q1": labels}
    )
    table = read_survey(tmp_path / "in.sav")
    table["pain"] = pd.Categorical(["None", None, "Mild"], ["None", "Mild"], ordered=True)
    path = tmp_path / f"long{suffix}"
    write_imputations(impute(table), path)
    _, about = (pyreadstat.read_sav if suffix == ".sav" else pyreadstat.read_dta)(path)
    assert about.column_names[0] == {".sav": "Imputation_", ".dta": "_mj"}[suffix]
    assert about.variable_value_labels == {"q1": labels, "pain": {1: "None", 2: "Mild"}}
    assert about.column_names_to_labels["q1"] == "Calm?"
    assert read_survey(path)["pain"].dtype == table["pain"].dtype


def test_version_1_of_the_long_file_opens(tmp_path):
    (tmp_path / "long.csv").write_text(
        ".imp,.id,id,q,pet\n0,1,007,,cat\n0,2,008,2,NA\n1,1,007,4,cat\n1,2,008,2,dog\n"
    )
    (table,) = Imputations.from_long(read_survey(tmp_path / "long.csv"))
    assert table.to_dict("list") == {"id": ["007", "008"], "q": [4, 2], "pet": ["cat", "dog"]}
    stored = pd.DataFrame({"Imputation_": [0, 1], "Q1_a": [np.nan, 2]})
    tags = {"Q1_a": "Pain {ordered}{name: Q1 [a]}"}
    pyreadstat.write_sav(
        stored,
        tmp_path / "long.sav",
        column_labels=tags,
        variable_value_labels={"Q1_a": {1: "no", 2: "yes"}},
    )
    (table,) = Imputations.from_long(read_survey(tmp_path / "long.sav"))
    assert table.to_dict("list") == {"Q1 [a]": ["yes"]}


@pytest.mark.filterwarnings("ignore:Text column 'country'")
def test_an_answer_of_na_is_not_confused_with_a_missing_value(tmp_path):
    table = pd.DataFrame({"country": ["NA", "ZA", np.nan]})
    write_imputations(impute(table), tmp_path / "long.csv")
    assert_frame_equal(Imputations.from_long(read_survey(tmp_path / "long.csv")).original, table)


def test_formulas_stay_text_in_a_workbook(tmp_path):
    write_imputations(impute(TABLE, BOOK), tmp_path / "long.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "long.xlsx").active
    assert [(cell.value, cell.data_type) for cell in sheet["H"][:2]] == [
        ("=note", "s"),
        ("=1+1", "s"),
    ]


@pytest.mark.parametrize(
    ("table", "header"),
    [
        (np.array([[1], [np.nan], [2]]), "x0"),
        (pl.DataFrame({"q": [1, None, 2]}), "q"),
        (pd.DataFrame({"q": [1, None, 2]}, index=pd.Index(list("abc"), name="who")), "who,q"),
    ],
)
def test_arrays_polars_and_a_named_index_are_written(tmp_path, table, header):
    write_imputations(impute(table), tmp_path / "long.csv")
    lines = (tmp_path / "long.csv").read_text().splitlines()
    assert (lines[0], lines[1][-2:], len(lines)) == (f".imp,.id,{header}", ",1", 13)


def test_the_input_is_never_overwritten(tmp_path):
    (tmp_path / "in.csv").write_text("id,q\na,1\nb,\nc,2\n")
    (tmp_path / "link.csv").symlink_to(tmp_path / "in.csv")
    imputations = impute(read_survey(tmp_path / "in.csv"), Codebook(items=["q"]))
    with pytest.raises(ValueError, match="would overwrite"):
        write_imputations(imputations, tmp_path / "link.csv")


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    def fail_midway(frame, path, **options):
        path.write_text("half")
        raise OSError("disk full")

    (tmp_path / "long.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail_midway)
    with pytest.raises(OSError, match="disk full"):
        write_imputations(impute(TABLE, BOOK), tmp_path / "long.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_mice_pools_the_long_csv_as_pool_models_does(tmp_path):
    find_mice = ["Rscript", "-e", "find.package('mice')"]
    if not shutil.which("Rscript") or subprocess.run(find_mice, capture_output=True).returncode:
        pytest.skip("needs R with mice")
    table = pd.DataFrame(np.nan_to_num(likert(n_items=2), nan=99), columns=["y", "x"])
    table["pet"] = ["cat", "dog", None, "cat"] * 20
    imputations = impute(table, Codebook(missing=[99]))
    write_imputations(imputations, tmp_path / "long.csv")
    script = (
        "long <- read.csv('long.csv', stringsAsFactors = TRUE);"
        "fits <- with(mice::as.mids(long), lm(y ~ pet + x));"
        "write.csv(summary(mice::pool(fits)), 'pooled.csv')"
    )
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    ours = pool_models(imputations.map(lambda each: smf.ols("y ~ pet + x", each).fit())).to_frame()
    theirs = pd.read_csv(tmp_path / "pooled.csv")[["estimate", "std.error", "df", "p.value"]]
    assert_allclose(ours[["estimate", "std_error", "df", "p_value"]], theirs, rtol=1e-6)
