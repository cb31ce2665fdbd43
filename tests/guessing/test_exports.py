"""Invented exports, one of each kind, through the command and without a codebook."""

from pathlib import Path

import pyreadstat
import pytest

from sklearn_itemimpute import Codebook, ItemImputeWarning, guess_codebook
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.inference import pool_alpha, pool_scores
from sklearn_itemimpute.io import read_survey
from sklearn_itemimpute.multiple import Imputations
from tests.helpers import BFI_REVERSED, BFI_SCALES

FOLDER = Path(__file__).parent / "exports"
Q = ["q1", "q2", "q3", "q4", "q5"]

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore:(The header repeats|Column 'seen')"),
]


@pytest.fixture
def run(tmp_path, capsys):
    """Return the written codebook, the imputations as they were written, and what was printed."""

    def run(name):
        output, toml = tmp_path / name, tmp_path / "book.toml"
        assert main([str(FOLDER / name), "--write-codebook", str(toml)]) == 0
        assert main([str(FOLDER / name), "-o", str(output), "--seed", "0", "-m", "10"]) == 0
        book = Codebook.from_toml(toml)
        imputations = Imputations.from_long(read_survey(output, book), book)
        return imputations.codebook, imputations, capsys.readouterr().out

    return run


@pytest.mark.parametrize(
    ("name", "n_missing", "alpha"),
    [
        ("zero_code.csv", 4, 0.900),
        ("minus_one.csv", 3, 0.897),
        ("negative_codes.dta", 2, 0.899),
        ("text_likert_agree.csv", 3, 0.884),
    ],
)
def test_codes_and_wordings_give_the_right_alpha(run, name, n_missing, alpha):
    _, imputations, _ = run(name)
    assert imputations.filled.sum().sum() == n_missing
    assert pool_alpha(imputations).estimate == pytest.approx([alpha], abs=0.01)


def test_a_zero_that_is_a_code_does_not_lower_the_mean(run):
    assert pool_scores(run("zero_code.csv")[1]).estimate == pytest.approx([2.93], abs=0.02)


def test_unlabelled_negative_codes_are_asked_about(run):
    book, _, printed = run("negative_codes.dta")
    assert book.reverse == ["q2", "q4"]
    assert printed.index("Which are refusals") < printed.index("Guessed")


def test_an_spss_file_comes_back_with_what_it_declared(run, tmp_path):
    run("spss_metadata.sav")
    before, old = pyreadstat.read_sav(FOLDER / "spss_metadata.sav", user_missing=True)
    long, new = pyreadstat.read_sav(tmp_path / "spss_metadata.sav", user_missing=True)
    after = long[long["Imputation_"] == 1].iloc[:, 1:].reset_index(drop=True)
    refused = (before == 9).assign(id=False)
    kept = before.notna() & ~refused
    assert after.where(kept).equals(before.where(kept))
    assert after[refused].stack().dropna().isin(range(1, 6)).all()
    for part in ("missing_ranges", "variable_value_labels", "file_label"):
        assert getattr(new, part) == getattr(old, part)
    assert new.variable_measure.items() >= old.variable_measure.items()


CANTEEN = [f"Rate the canteen [{each}]" for each in ("soup", "bread", "queue", "seats")]


@pytest.mark.parametrize(
    ("name", "scales", "other_items", "fields"),
    [
        ("text_likert_and_counts.csv", [CANTEEN], [], {}),
        ("two_traits_one_stem.csv", [[f"Q{n}" for n in x] for x in ("1234", "5678")], [], {}),
        (
            "derived_score.csv",
            [Q[:4]],
            [],
            {"derived": {"score": {"sum": "q"}, "q_mean": {"mean": "q"}}},
        ),
        (
            "surveymonkey.csv",
            [[f"Rate the canteen - {x}" for x in ("Soup", "Bread", "Queue")]],
            [],
            {},
        ),
        ("qualtrics_two_rows.csv", [["Q1_1", "Q1_2", "Q1_3"]], [], {"covariates": None}),
        ("sosci_times.csv", [[f"AB01_0{n}" for n in "1234"]], [], {"covariates": None}),
        ("repeated_names.csv", [Q[:3]], [], {}),
        ("long_label.csv", [Q[:3]], ["menu_vote"], {}),
        ("typed_number.csv", [Q[:4]], [], {"covariates": None}),
        ("bad_date.sav", [Q[:3]], [], {}),
    ],
)
def test_the_scales_and_items_are_found(run, name, scales, other_items, fields):
    book, imputations, _ = run(name)
    assert list(book.scales.values()) == scales
    items = [*(item for scale in scales for item in scale), *other_items]
    assert book.items == (items if other_items else None)
    assert {field: getattr(book, field) for field in fields} == fields
    assert imputations[0][items].notna().all().all()


def test_leftover_columns_get_no_alpha(run, tmp_path, capsys):
    _, imputations, printed = run("no_scale.csv")
    assert imputations[0].notna().all().all()
    options = ["--codebook", tmp_path / "book.toml", "-o", tmp_path / "again.csv"]
    assert main(list(map(str, [FOLDER / "no_scale.csv", *options]))) == 0
    assert "alpha" not in printed + capsys.readouterr().out


def test_a_suffix_settles_the_direction(run, tmp_path):
    assert run("reverse_majority.csv")[0].reverse == ["calm_1r", "calm_3r", "calm_5r"]
    assert "#   Reversed: 'calm_1r'" in (tmp_path / "book.toml").read_text()


@pytest.mark.parametrize(
    ("name", "blank", "columns", "count"),
    [
        ("branching.csv", "has_dog == 'No'", ["walks_per_week", "dog_size"], 12),
        ("never_started.csv", "Consent == 'No'", Q[:4], 8),
        ("redcap_events.csv", "redcap_event_name == 'baseline_arm_1'", ["mood1", "mood4"], 12),
    ],
)
def test_what_was_never_asked_stays_blank(run, name, blank, columns, count):
    completed = run(name)[1][0]
    assert completed[columns].isna().sum().tolist() == [count] * len(columns)
    assert completed.query(blank)[columns].isna().all().all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("repeated_names.csv", r"read as 'Other \(2\)'"),
        ("bad_date.sav", "impossible date in row 1"),
    ],
)
def test_reading_says_what_it_corrected(name, message):
    with pytest.warns(ItemImputeWarning, match=message):
        read_survey(FOLDER / name)


def test_bfi_gives_its_published_key(bfi):
    book = guess_codebook(bfi).codebook
    assert (book.scales, book.reverse) == (BFI_SCALES, BFI_REVERSED)


def test_dont_know_in_german_is_a_missing_code(run):
    assert run("dont_know_german.sav")[1].filled.to_numpy().sum() >= 24
    table = read_survey(FOLDER / "dont_know_german.sav")
    assert guess_codebook(table).codebook.missing["zuf1"] == [6]


def test_an_end_label_in_an_unknown_language_is_flagged():
    table = read_survey(FOLDER / "dont_know_german.sav")
    for labels in table.attrs["value_labels"].values():
        labels[6] = "En osaa sanoa"
    assert "'En osaa sanoa' is kept as an answer" in str(guess_codebook(table).doubts[0])


def test_two_complete_rows_do_not_make_a_column_a_total():
    book = guess_codebook(read_survey(FOLDER / "few_complete_rows.csv")).codebook
    assert book.covariates == ["age", "height"]
