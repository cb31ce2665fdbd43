"""What a release stored opens whole. The files are as it wrote them, and stay for good."""

import csv
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from sklearn_itemimpute import Codebook, Imputations
from sklearn_itemimpute.inference import pool_formula, pool_means, pool_scores
from sklearn_itemimpute.io import read_survey

FIRST, SECOND, THIRD, FOURTH = (Path(__file__).parent / f"0.{x}.0" for x in (1, 2, 3, 4))
BOOK = Codebook(
    items=["q1", "Q2 [a]", "pain", "pet", "hours"],
    scales={"mood": ["q1", "Q2 [a]"]},
    reverse=["Q2 [a]"],
    categories={
        "q1": [1, 2, 3, 4, 5],
        "Q2 [a]": [1, 2, 3, 4, 5],
        "pain": ["None", "Mild", "Severe"],
    },
    nominal=["pet"],
    continuous=["hours"],
    missing=[99],
    not_applicable={"Q2 [a]": [-1]},
    covariates=["age"],
)
ORIGINAL = {
    "id": ["007", "008", "009", "010", "011", "012"],
    "q1": [1, 2, None, 4, 5, 3],
    "Q2 [a]": [5, None, 3, 2, None, -1],
    "pain": ["None", "Mild", None, "Severe", "Mild", "None"],
    "pet": ["cat", None, "dog", "cat", "étoile", "dog"],
    "hours": [1.5, 2.25, None, 8.0, 0.5, 3.0],
    "age": [31, 45, None, 52, 28, 60],
}
SECOND_IMPUTATION = ORIGINAL | {
    "q1": [1, 2, 1, 4, 5, 3],
    "Q2 [a]": [5, 5, 3, 2, 5, -1],
    "pain": ["None", "Mild", "Severe", "Severe", "Mild", "None"],
    "pet": ["cat", "dog", "dog", "cat", "étoile", "dog"],
    "hours": [1.5, 2.25, 5.560585224440452, 8.0, 0.5, 3.0],
}
MOOD = ["m1", "m2", "m3", "m4"]
STUDY = Codebook(
    items=[*MOOD, "hours", "smokes", "tried", "tries"],
    scales={"mood": MOOD},
    reverse=["m2"],
    categories={item: [1, 2, 3, 4, 5] for item in MOOD},
    nominal=["smokes"],
    continuous=["hours"],
    missing=[99],
    not_applicable={"m3": [-1]},
    covariates=["sex"],
    by="arm",
    person="id",
    wave="month",
    cluster="clinic",
    weight="weight",
    stratum="region",
    applies_if={"tried": {"smokes": ["yes"]}, "tries": {"tried": [1]}},
    bounds={"hours": [0, None], "tries": [1, 4]},
    derived={"total": {"sum": "mood"}},
    min_answered=1,
)
PATTERNS = replace(
    STUDY,
    items=["mood", "stress", "hours", "job..extra"],
    scales={"mood": ["m1..m3"], "stress": ["s*"]},
    categories={"mood": [1, 2, 3, 4, 5], "stress": [1, 2, 3, 4, 5, 99]},
    nominal=["job"],
    missing={"*": [99]},
    covariates=["age"],
    applies_if={
        "job": {"age": {"min": 18, "below": 65}},
        "walks": [{"pets": {"ticked": ["dog"]}}, {"age": {"above": 70}}],
        "why": {"plan": {"not": ["never"]}, "pets": {"not_ticked": ["fish"]}},
        "when": {"plan": {"in": ["soon"], "blank": True}, "age": {"max": 70}},
        "extra": "answered",
    },
    bounds={"hours": [0, None]},
    analyses=["mood ~ stress * age"],
)
ADJUSTED = 'mood ~ baseline(mood) + C(arm, "therapy")'
TRIAL = replace(PATTERNS, analyses=[*PATTERNS.analyses, ADJUSTED])


def cells(table):
    return {name: [None if pd.isna(x) else x for x in column] for name, column in table.items()}


def test_a_codebook_of_version_1_opens():
    assert Codebook.from_toml(FIRST / "codebook.toml") == BOOK


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "sav", "dta"])
def test_a_long_file_of_version_1_opens(suffix):
    long = read_survey(FIRST / f"long.{suffix}", FIRST / "codebook.toml")
    imputations = Imputations.from_long(long, BOOK)
    assert len(imputations) == 2
    assert cells(imputations.original) == ORIGINAL
    assert cells(imputations[1]) == SECOND_IMPUTATION
    assert cells(imputations[0])["Q2 [a]"] == [5, 3, 3, 2, 1, -1]
    # By hand: the six people's mean scores sum to 17.5 in one imputation and 14.5 in the other.
    assert pool_scores(imputations).estimate == pytest.approx([16 / 6])


def test_codebooks_of_version_2_open():
    assert Codebook.from_toml(SECOND / "codebook.toml") == STUDY
    items = ["q1", "q2", "q3", "q4"]
    assert Codebook.from_toml(SECOND / "guessed.toml") == Codebook(
        items=items,
        scales={"q": items},
        categories={"has_dog": ["No", "Yes"]} | {item: [1, 2, 3, 4, 5] for item in items},
        covariates=["has_dog", "walks_per_week", "dog_size"],
    )


def block_as_written(release, number):
    """Read one block of the CSV file with the standard library alone."""

    def value(text):
        return None if not text else text if text[0].isalpha() else pytest.approx(float(text))

    with open(release / "long.csv", encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row[".imp"] == str(number)]
    return {name: [value(row[name]) for row in rows] for name in list(rows[0])[2:]}


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "sav", "dta"])
def test_a_long_file_of_version_2_opens_with_its_design(suffix):
    long = read_survey(SECOND / f"long.{suffix}", SECOND / "codebook.toml")
    imputations = Imputations.from_long(long, STUDY)
    tables = [imputations.original, *imputations]
    assert list(map(cells, tables)) == [block_as_written(SECOND, x) for x in range(3)]
    # What release 0.2.0 gave for the imputations before it wrote them.
    assert pool_scores(imputations).estimate == pytest.approx([2.94187889])


def test_a_codebook_of_version_3_opens():
    assert Codebook.from_toml(THIRD / "codebook.toml") == PATTERNS


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "sav", "dta"])
def test_a_long_file_of_version_3_opens_with_its_patterns_and_skip_rules(suffix):
    long = read_survey(THIRD / f"long.{suffix}", THIRD / "codebook.toml")
    imputations = Imputations.from_long(long, PATTERNS)
    tables = [imputations.original, *imputations]
    assert list(map(cells, tables)) == [block_as_written(THIRD, x) for x in range(3)]
    # What release 0.3.0 gave for the imputations before it wrote them.
    assert pool_scores(imputations).estimate == pytest.approx([3.1293718, 3.06582758])
    follow_ups = pool_means(imputations).estimate[-4:]
    assert follow_ups == pytest.approx([2.62949442, 1.81091754, 2.32, 1.87508091])


def test_a_codebook_of_version_4_opens():
    assert Codebook.from_toml(FOURTH / "codebook.toml") == TRIAL


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "sav", "dta"])
def test_a_long_file_of_version_4_opens_with_its_baseline_and_reference_level(suffix):
    long = read_survey(FOURTH / f"long.{suffix}", FOURTH / "codebook.toml")
    imputations = Imputations.from_long(long, TRIAL)
    tables = [imputations.original, *imputations]
    assert list(map(cells, tables)) == [block_as_written(FOURTH, x) for x in range(3)]
    # What release 0.4.0 gave for the imputations before it wrote them.
    assert pool_scores(imputations).estimate == pytest.approx([3.11199599, 3.09879706])
    adjusted = pool_formula(imputations, ADJUSTED).estimate
    assert adjusted == pytest.approx([2.98890679, -0.08684082, 0.64070105])
