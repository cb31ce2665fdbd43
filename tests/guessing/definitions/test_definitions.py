"""Exports with their survey tool's definition. The people and the forms are invented."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sklearn_itemimpute import Codebook, guess_codebook
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.guessing.definitions._expressions import parse_expression
from sklearn_itemimpute.io import read_survey
from tests.guessing.definitions.forms import (
    STEPS,
    N,
    completed,
    export_with_dictionary,
    qualtrics,
    qualtrics_export,
    ratings,
)

FOLDER = Path(__file__).parents[1] / "exports"
DATA, DICTIONARY = FOLDER / "redcap_data.csv", FOLDER / "redcap_dictionary.csv"
CALM = ["calm_1", "calm_2", "calm_3", "calm_4"]

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")


def edited(tmp_path, field, column, text):
    dictionary = pd.read_csv(DICTIONARY, dtype=str, index_col=0)
    dictionary.loc[field, dictionary.filter(like=column).columns] = text
    dictionary.to_csv(tmp_path / "dictionary.csv")
    return tmp_path / "dictionary.csv"


def test_a_data_dictionary_says_who_was_asked_what():
    guess, table = completed(read_survey(DATA), DICTIONARY)
    book = guess.codebook
    assert table[["walks", "drives", "commute"]].count().tolist() == [45, 87, 64]
    assert "commute" in book.nominal
    assert not table["commute"].eq(8).any()
    assert (book.scales, book.reverse) == ({"calm": CALM}, ["calm_3"])
    assert (table["calm_total"] == table[CALM] @ [1, 1, -1, 1] + 3).all()
    assert not guess.is_provisional


def test_an_export_with_labels_gives_the_same():
    codes, dictionary = read_survey(DATA), pd.read_csv(DICTIONARY, index_col=0)
    table = codes.filter(["record_id", "age"])
    for name, row in dictionary.iterrows():
        listed = "0, No | 1, Yes" if row["Field Type"] == "yesno" else str(row.iloc[4])
        if row["Field Type"] in ("radio", "dropdown", "yesno", "checkbox"):
            labels = {int(x): y for x, y in (z.split(", ") for z in listed.split(" | "))}
            for code, label in labels.items() if name == "pets" else ():
                ticks = codes[f"pets___{code}"].map({0: "Unchecked", 1: "Checked"})
                table[f"{row['Field Label']} (choice={label})"] = ticks
            if name != "pets":
                table[row["Field Label"]] = codes[name].map(labels)
    guess, table = completed(table, DICTIONARY)
    assert table.iloc[:, -3:].count().tolist() == [45, 87, 64]
    assert guess.codebook.reverse == ["I feel rushed"]
    assert "Scored 1 to 4" in [each.decision for each in guess.doubts]
    assert guess.codebook.categories["I feel rested"] == ["Never", "Sometimes", "Often", "Always"]


@pytest.mark.parametrize(
    ("logic", "reason"),
    [
        ("datediff([age], 'today', 'y') > 3", "compares the result of 'datediff'"),
        ("__import__('os').system('true')", "cannot be read"),
        ("[gone] = '1'", "'gone', which is not in the file"),
        ("[age] > 60", "contradict it"),
        ("[walks] <> '9' and [pets(1)] = '1' and [walks] <> '2' or [walks] = '2'", "field itself"),
        ("(" * 500 + "[age] > 1" + ")" * 500, "nested over"),
    ],
)
def test_a_condition_in_doubt_is_reported_and_its_blanks_stay_blank(tmp_path, logic, reason):
    original = read_survey(DATA)
    guess, table = completed(original, edited(tmp_path, "walks", "Branching", logic))
    assert table["walks"].equals(original["walks"])
    assert any(x.columns == ("walks",) and reason in x.reason for x in guess.doubts)


def test_an_item_with_a_condition_in_doubt_stays_in_its_scale(tmp_path):
    original = read_survey(DATA)
    guess, table = completed(original, edited(tmp_path, "calm_2", "Branching", "[x][y] = 1"))
    assert guess.codebook.scales == {"calm": CALM}
    assert table[CALM].isna().sum().tolist() == [0, original["calm_2"].isna().sum(), 0, 0]


@pytest.mark.parametrize(
    ("formula", "reverse"),
    [
        ("round(mean([calm_1], [calm_2], 3 - [calm_3], [calm_4]), 1)", ["calm_3"]),
        ("(6 - [calm_1] - [calm_2] + [calm_3] + 3 - [calm_4]) / 4", ["calm_1", "calm_2", "calm_4"]),
        ("[calm_1] + [calm_3]", None),
        ("[calm_1] - [calm_2]", None),
        ("[calm_1] * [calm_2] + [calm_4]", None),
    ],
)
def test_only_a_sum_or_a_mean_states_a_scale(tmp_path, formula, reverse):
    guess = guess_codebook(
        read_survey(DATA), definition=edited(tmp_path, "calm_total", "Calc", formula)
    )
    assert guess.is_provisional == (reverse is None)
    assert guess.codebook.reverse == (reverse or ["calm_3"])


def xlsform(path, relevant):
    survey = [
        ("select_multiple water", "water", "Wasser", "", "", ""),
        ("integer", "age", "Alter", "", "", ". > 9 and . <= 90"),
        ("begin group", "g", "Gruppe", relevant, "table-list", ""),
        *(("select_one often", f"q{x}", f"Frage {x}", "", "", "") for x in range(4)),
        ("end group", "", "", "", "", ""),
    ]
    choices = [("water", x, x.title()) for x in ("tap", "well")]
    choices += [("often", f"c{9 - n}", x) for n, x in enumerate([*STEPS, "Weiß nicht"])]
    headings = ["type", "name", "label::Deutsch (de)", "relevant", "appearance", "constraint"]
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(survey, columns=headings).to_excel(book, sheet_name="survey", index=False)
        listed = pd.DataFrame(choices, columns=["list_name", "name", headings[2]])
        listed.to_excel(book, sheet_name="choices", index=False)
    return path


WATER = pd.Series(["tap", "well", "tap well"] * (N // 3))
AGE = pd.Series(np.arange(N) % 40 + 10)


@pytest.mark.parametrize("has_labels", [False, True])
@pytest.mark.parametrize(
    ("relevant", "asked"),
    [
        ("selected(${water}, 'tap')", WATER != "well"),
        ("not(selected(${water}, 'well')) or 30 < ${age}", (WATER == "tap") | (AGE > 30)),
        ("${age} != 20 and not(${age} < 15 or ${age} >= 40)", AGE.between(15, 39) & (AGE != 20)),
        ("${water} = ‘well’", WATER == "well"),
    ],
)
def test_an_xlsform_gives_the_order_and_the_skips(tmp_path, relevant, asked, has_labels):
    spelling = dict(enumerate(STEPS if has_labels else ["c9", "c8", "c7", "c6"]))
    items = ratings().apply(lambda x: x.map(spelling)).where(asked, axis=0)
    items = items.add_prefix("Gruppe/Frage " if has_labels else "g/q")
    others = (
        {"Wasser": WATER.str.title(), "Alter": AGE} if has_labels else {"water": WATER, "age": AGE}
    )
    guess, table = completed(items.assign(**others), xlsform(tmp_path / "form.xlsx", relevant))
    assert guess.codebook.scales == {"g": list(items)}
    assert guess.codebook.categories[items.columns[0]] == list(spelling.values())
    assert table[list(items)].notna().eq(asked, axis=0).all(axis=None)


@pytest.mark.parametrize("how", ["display", "skip", "branch", "end", "random"])
def test_a_qsf_gives_the_order_of_unsorted_codes_and_each_kind_of_logic(tmp_path, how):
    (tmp_path / "s.qsf").write_text(json.dumps(qualtrics(how)))
    export, asked = qualtrics_export()
    guess, table = completed(export, tmp_path / "s.qsf")
    assert guess.codebook.categories["Q2_7"] == [1, 2, 9, 3]
    assert list(guess.codebook.scales) == ["Q2"]
    assert (
        table["Q2_7"]
        .notna()
        .equals(export["Q2_7"].notna() if how == "random" else asked.rename("Q2_7"))
    )


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("d.csv", "a,b\n1,2\n", "nor the headings of a data dictionary"),
        ("d.qsf", "[" * 100_000, "not of the form of a .qsf"),
        ("d.xls", "text", "no readable workbook"),
        ("d.csv", "field_name,field_type\nid,text\nother,text\n", "Are they of one survey"),
    ],
    ids=range(4),
)
def test_a_wrong_definition_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=message):
        guess_codebook(read_survey(DATA), definition=tmp_path / name)


TOKENS = [*"()[]',.-+*/<>=", "and", "or", "not(", "selected(", "${age}", "[age]", "[pets(1)]"]
TOKENS += ["[drives]", "[calm_1]", "[calm_total]", "sum(", "''", "'1'", "0", "3", "<>", "true()"]


@settings(max_examples=60)
@given(st.lists(st.sampled_from(TOKENS), max_size=9).map(" ".join))
def test_any_expression_is_read_or_reported(tmp_path_factory, text):
    assert parse_expression(text).operator
    dictionary = pd.read_csv(DICTIONARY, dtype=str, index_col=0)
    dictionary.iloc[7, 10] = dictionary.iloc[-1, 4] = text
    dictionary.to_csv(path := tmp_path_factory.getbasetemp() / "fuzzed.csv")
    assert guess_codebook(pd.read_csv(DATA), definition=path).codebook.items


@settings(max_examples=100)
@given(st.data())
def test_a_damaged_qsf_is_read_or_refused(tmp_path_factory, data):
    part = survey = qualtrics(data.draw(st.sampled_from(["display", "skip", "end", "random"])))
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (
            isinstance(part[key], dict | list) and part[key] and data.draw(st.integers(0, 9)) < 9
        ):
            break
        part = part[key]
    part[key] = data.draw(st.sampled_from([None, 3, "x", [], {}, [1], {"0": 1}, float("inf")]))
    (path := tmp_path_factory.getbasetemp() / "fuzzed.qsf").write_text(json.dumps(survey))
    try:
        outcome = guess_codebook(qualtrics_export()[0], definition=path).codebook.items
    except ValueError as error:
        outcome = any(x in str(error) for x in ("as a definition", "one survey", "like an item"))
    assert outcome


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_figures_are_provisional_until_a_codebook_or_a_definition_settles_them(tmp_path, capsys):
    def run(*options):
        files = ["-o", str(tmp_path / "long.csv"), "--report", str(tmp_path / "report.html")]
        assert main([str(DATA), "-m", "2", *files, *options]) == 0
        return capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")

    printed, page = run()
    assert "Provisional" in printed
    assert "Results (provisional)" in page
    assert "looks like a REDCap export" in printed
    book = str(tmp_path / "book.toml")
    main([str(DATA), "--definition", str(DICTIONARY), "--write-codebook", book])
    assert Codebook.from_toml(book).scales == {"calm": ["calm_*"]}
    for options in (["--codebook", book], ["--definition", str(DICTIONARY)]):
        assert "Provisional" not in "".join(run(*options))


def test_declined_among_other_answers_is_an_answer_and_digits_in_a_text_field_are_text(tmp_path):
    (tmp_path / "d.csv").write_text(
        "A title\nfield_name,field_type,select_choices_or_calculations\nid,text,\nphone,text,\n"
        'left,radio,"1, Moved | 2, Declined | 3, Unreachable | 4, Refused"\n'
    )
    table = pd.DataFrame({"phone": [5551, 5552, None] * 20, "left": [1, 2, 3, 4] * 15})
    book = guess_codebook(table, definition=tmp_path / "d.csv").codebook
    assert (book.items, book.missing) == (["left"], {"left": [4]})


def test_a_qualtrics_export_of_2018_with_named_rows_is_matched(tmp_path):
    survey, export = qualtrics("display"), qualtrics_export()[0].rename(columns={"Q2_7": "Q2_end"})
    survey["SurveyElements"][-1]["Payload"]["ChoiceDataExportTags"] = {"7": "end"}
    (tmp_path / "s.qsf").write_text(json.dumps(survey))
    header, rows = export.to_csv(index=False).split("\n", 1)
    more = [",".join([cell] * export.shape[1]) for cell in ("A question", "{'ImportId': 'x'}")]
    (tmp_path / "s.csv").write_text("\n".join([header, *more, rows]))
    guess = guess_codebook(read_survey(tmp_path / "s.csv"), definition=tmp_path / "s.qsf")
    assert guess.codebook.scales["Q2"][-1] == "Q2_end"


def test_a_question_that_a_total_opens_keeps_its_blanks(tmp_path):
    table = ratings().add_prefix("q")
    table["total"] = table.sum(axis=1, skipna=False)
    table["help"] = (table["q0"] % 2).where((table["total"] >= 6) & (table.index % 5 > 0))
    total = ["total", "f", "calc", "Total", "[q0]+[q1]+[q2]+[q3]", "", ""]
    follow_up = ["help", "f", "yesno", "Help?", "", "[total] >= 6", ""]
    guess, done = completed(*export_with_dictionary(tmp_path, table, total, follow_up))
    assert "depends on the total 'total'" in str(guess)
    assert (done["help"].count(), done["total"].count()) == (table["help"].count(), N)


def test_a_text_code_does_not_turn_an_unused_choice_into_text(tmp_path):
    table = ratings().add_prefix("q").clip(upper=[3, 3, 3, 2]).astype("Int64").astype(object)
    table.loc[0, "q3"] = "UNK"
    guess, _ = completed(*export_with_dictionary(tmp_path, table))
    assert guess.codebook.categories["q3"] == [0, 1, 2, 3]


def test_a_spanish_not_applicable_is_no_dont_know(tmp_path):
    table = ratings().add_prefix("q").assign(car=np.arange(N) % 4 + 1)
    car = ["car", "f", "radio", "Coche", "1, Sí | 2, No | 3, No se aplica | 4, No se", "", ""]
    book = completed(*export_with_dictionary(tmp_path, table, car))[0].codebook
    assert (book.not_applicable["car"], book.missing["car"]) == ([3], [4])


def test_options_that_a_formula_only_compares_have_no_order(tmp_path):
    table = ratings().add_prefix("q")
    formula = " + ".join(f"if([{name}] = 3, 1, 0)" for name in table)
    n_right = ["n_right", "f", "calc", "Right", formula, "", ""]
    export, dictionary = export_with_dictionary(tmp_path, table, n_right)
    fields = dictionary.read_text(encoding="utf-8")
    for step, letter in zip(STEPS, "ABCD", strict=True):
        fields = fields.replace(step, letter)
    dictionary.write_text(fields, encoding="utf-8")
    book = guess_codebook(export, definition=dictionary).codebook
    assert (book.nominal, book.scales) == (list(table), {})


def test_a_rating_with_labelled_ends_is_ordered(tmp_path):
    table = ratings().add_prefix("q").assign(stress=ratings(5)[4])
    stress = ["stress", "f", "radio", "Stress", "0, Calm | 1, 1 | 2, 2 | 3, Frantic", "", ""]
    book = completed(*export_with_dictionary(tmp_path, table, stress))[0].codebook
    assert book.categories["stress"] == [0, 1, 2, 3]
    assert not book.nominal


def test_an_export_of_tick_boxes_alone_is_of_its_survey(tmp_path):
    table = pd.DataFrame({"pets___1": [0, 1] * 20, "pets___2": [1, 1, 0, 0] * 10})
    pets = ["pets", "f", "checkbox", "Pets", "1, Dog | 2, Cat", "", ""]
    export, dictionary = export_with_dictionary(tmp_path, table, pets)
    with pytest.raises(ValueError, match="No column looks like an item"):
        guess_codebook(export, definition=dictionary)
