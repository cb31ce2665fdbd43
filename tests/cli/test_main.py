import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import Codebook
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.imputers import known_methods
from tests.helpers import BFI_REVERSED, BFI_SCALES, IMPUTERS, likert

pytestmark = pytest.mark.slow

METHODS = known_methods(only_ours=True)
UNKNOWN_WORDING = ["a: cold", "b: cool", "c: mild", "d: warm", "e: hot"]


@pytest.fixture(autouse=True)
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    answers, book = make_questionnaire(120, n_scales=2, random_state=0)
    table = ampute(answers, 0.1, columns=book.items, random_state=0).astype("Int64")
    rng = np.random.default_rng(0)
    table.insert(0, "id", [f"{n:03}" for n in range(120)])
    table["code"] = rng.permutation(120) + 1000
    table["when"] = rng.choice(["2024-01-02", "2024-01-03", None], 120)
    table["anything else?"] = [f"thought {n}" if n % 9 == 0 else None for n in range(120)]
    table["Progress"] = rng.choice([100, 50, None], 120)
    table["Duration (in seconds)"] = rng.integers(60, 90, 120)
    table["age"] = rng.integers(18, 80, 120)
    table.to_csv("survey.csv", index=False)
    return table


@pytest.fixture
def run(capsys):
    def call(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return call


def test_every_imputer_is_offered():
    assert set(METHODS.values()) == set(IMPUTERS)


@pytest.mark.parametrize("method", METHODS)
def test_items_are_imputed_and_everything_else_is_written_as_it_came(run, method):
    printed = run(f"survey.csv -m 2 --method {method}").out
    assert "Left alone: 'id', 'code' (IDs" in printed
    assert re.search(r"\nA +5 +0\.\d+ \[", printed)
    before, long = (pd.read_csv(name, dtype=str) for name in ("survey.csv", "survey_imputed.csv"))
    last = long[long[".imp"] == "2"].reset_index(drop=True)
    items = [name for name in before if re.fullmatch(r"[AB]\d", name)]
    assert last[items].isin(list("12345")).all(axis=None)
    assert last.drop(columns=[".imp", ".id", *items]).equals(before.drop(columns=items))


def test_the_printed_seed_and_the_written_codebook_repeat_the_run(run):
    seed = re.search(r"seed (\d+)", run("survey.csv -m 2 -o first.csv").out)[1]
    run("survey.csv --write-codebook book.toml")
    run(f"survey.csv -m 2 -o second.csv --seed {seed} --codebook book.toml --jobs 2")
    assert Path("first.csv").read_bytes() == Path("second.csv").read_bytes()


def test_the_scales_and_keys_of_bfi_are_worked_out(run, bfi):
    bfi.to_csv("bfi.csv")
    run("bfi.csv --write-codebook book.toml")
    book = Codebook.from_toml("book.toml")
    assert (book.scales, book.reverse, book.covariates) == (
        {name: [f"{name}*"] for name in BFI_SCALES},
        BFI_REVERSED,
        ["gender", "age"],
    )


@pytest.mark.parametrize("columns", [["id", "A1", "A2", "A4"], ["id", "A1", "A2", "A4", "B1"]])
def test_unknown_labels_are_nominal_and_the_offered_line_orders_them(run, survey, columns):
    words = dict(enumerate(UNKNOWN_WORDING, start=1))
    survey[columns].assign(**{name: survey[name].map(words) for name in columns[1:4]}).to_csv(
        "words.csv", index=False
    )
    printed = run("words.csv --write-codebook book.toml").out
    assert "Nominal: 'A1', 'A2', 'A4'" in printed
    line = re.search(r"categories.* = .*", printed)[0]
    lines = [line.replace("A1", name) for name in columns[1:4]]
    Path("book.toml").write_text("\n".join(['scales.A = ["A1", "A2", "A4"]', *lines]))
    assert Codebook.from_toml("book.toml").categories == dict.fromkeys(
        columns[1:4], UNKNOWN_WORDING
    )
    assert "alpha" in run("words.csv -m 2 --codebook book.toml").out


def test_the_report_is_self_contained_and_keeps_text_as_text(run, survey):
    hostile = {"A1": "<script>alert(1)</script>", "A2": r"$\nonsense$"}
    survey.loc[0, "A1"] = 99
    survey.rename(columns=hostile).to_csv("<b>.csv", index=False)
    assert "No answer is 99" in run("<b>.csv -m 2 --seed 5 --report report.html").out
    page = Path("report.html").read_text(encoding="utf-8")
    assert not re.search("<script|<b>|https?://", page)
    assert "No answer is 99: &#x27;&lt;script&gt;alert(1)&lt;/script&gt;" in page
    assert page.count('src="data:image/png') == 3
    assert re.search(
        "The codebook was guessed, with . uncertain decision.s.: &#x27;No answer is 99", page
    )
    assert "with seed 5" in page
    assert "Rubin, D. B. (1987)" in page


def test_the_demo_writes_nothing_and_shows_progress_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    printed = run("--demo -m 2")
    assert "alpha" in printed.out
    assert "Imputing" in printed.err
    assert [path.name for path in Path().iterdir()] == ["survey.csv"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "FILE --demo is required"),
        ("absent.csv", "no file absent.csv"),
        ("survey.csv -o survey.csv", "would overwrite"),
        ("survey.csv -o out.csv --report out.csv", "would overwrite"),
        ("survey.csv -o nowhere/out.csv", "folder does not exist"),
        ("survey.csv -o out.docx", "End the name in"),
        ("survey.csv -m 1", "from 2 to"),
        ("survey.csv --method jiont", "Did you mean 'joint'"),
        ("survey.csv --codebook wrong.toml", "Did you mean 'age'"),
        ("survey.csv --write-codebook wrong.toml", "may hold your edits"),
        ("survey.csv --encoding klingon", "--encoding 'klingon' is unknown"),
    ],
)
def test_a_mistake_gives_one_line_and_writes_nothing(run, line, message):
    Path("wrong.toml").write_text('covariates = ["agee"]')
    (error,) = run(line, status=2).err.splitlines()
    assert error.startswith("itemimpute: error: ")
    assert message in error
    assert sorted(path.name for path in Path().iterdir()) == ["survey.csv", "wrong.toml"]


def test_a_missing_extra_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert "sklearn-itemimpute[cli]" in run("--demo --report report.html", status=2).err


def test_a_file_that_stata_has_imputed_is_refused(run, survey):
    survey.assign(_mi_m=np.arange(120) // 60).to_csv("stacked.csv", index=False)
    assert "already holds imputations" in run("stacked.csv", status=2).err


@pytest.mark.parametrize("text", ["#DIV/0!", "weiß nicht"])
def test_numbers_with_undeclared_text_are_left_alone_by_a_codebook_without_items(text, tmp_path):
    table = pd.DataFrame(likert(100, 4)).add_prefix("q")
    table.assign(bmi=[text, *np.linspace(18, 30, 99)]).to_csv(tmp_path / "in.csv", index=False)
    (tmp_path / "book.toml").write_text("missing = [99]")
    options = ["--codebook", str(tmp_path / "book.toml"), "-m", "2", "--method", "two-way"]
    assert main([str(tmp_path / "in.csv"), *options, "-o", str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["bmi"].eq(text).sum() == 3
