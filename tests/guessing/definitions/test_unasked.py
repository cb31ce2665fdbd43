"""A question that a definition may have hidden keeps its blanks, and its doubt is named."""

import json

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import guess_codebook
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

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_itemimpute.ItemImputeWarning")

ROWS = ["Q2_1", "Q2_2", "Q2_3", "Q2_7"]
CHOICES = " | ".join(f"{code}, {label}" for code, label in enumerate(STEPS))


def assert_kept(guess, before, after, kept, reason):
    """Check that only these columns have their blanks still, and that a doubt says why."""
    assert [name for name in before if after[name].isna().any()] == kept
    assert after[kept].isna().equals(before[kept].isna())
    named = [name for doubt in guess.doubts if reason in doubt.reason for name in doubt.columns]
    assert set(kept) <= set(named)


def parts_of(survey):
    """Return a survey's matrix, the matrix's block, the flow, and the list of its elements."""
    blocks, flow, _, matrix = (element["Payload"] for element in survey["SurveyElements"])
    return {
        "matrix": matrix,
        "block": blocks[1],
        "flow": flow["Flow"],
        "elements": survey["SurveyElements"],
    }


def completed_with_qsf(tmp_path, survey, export):
    (tmp_path / "s.qsf").write_text(json.dumps(survey))
    return completed(export, tmp_path / "s.qsf")


def advanced(**lists):
    return {"Type": "Advanced", "Advanced": lists}


def hide_in_block(parts):
    randomisation = {"Advanced": {"Undisplayed": ["QID2"]}}
    parts["block"]["Options"] = {"RandomizeQuestions": "Advanced", "Randomization": randomisation}


QUOTA = {"Element": "QO", "Payload": {"QuotaAction": "EndCurrentSurvey"}}
SCRIPT = "Qualtrics.SurveyEngine.addOnload(function () { %s });"


@pytest.mark.parametrize(
    ("change", "kept", "reason"),
    [
        (lambda x: x["matrix"].update(DynamicChoices={"Type": "Dynamic"}), ROWS, "DynamicChoices"),
        (lambda x: x["matrix"].update(NextYear="on"), ROWS, "NextYear"),
        (lambda x: x["matrix"]["Choices"]["3"].update(NextYear="on"), ["Q2_3"], "NextYear"),
        (lambda x: x["block"].update(Options={"NextYear": "on"}), ROWS, "NextYear"),
        (lambda x: x["elements"].append({"Element": "NY", "Payload": {}}), ROWS, "NY"),
        (lambda x: x["flow"].insert(1, {"Type": "Authenticator"}), ROWS, "Authenticator"),
        (lambda x: x["flow"].insert(1, {"Type": "EndSurvey"}), ROWS, "end"),
        (lambda x: x["elements"].append(QUOTA), ROWS, "quota"),
        (lambda x: x["matrix"].update(QuestionJS=SCRIPT % "this.hide()"), ROWS, "JavaScript"),
        (hide_in_block, ROWS, "does not display"),
        (
            lambda x: x["matrix"].update(Randomization=advanced(Undisplayed=[7])),
            ["Q2_7"],
            "does not display",
        ),
        (
            lambda x: x["matrix"].update(Randomization=advanced(RandomSubSet=["1", "2"])),
            ["Q2_1", "Q2_2"],
            "at random",
        ),
        # These hide nothing.
        (lambda x: x["matrix"].update(QuestionJS=SCRIPT % "/* Your code */"), [], ""),
        (lambda x: x["matrix"].update(Randomization=advanced(RandomizeAll=["1", "2"])), [], ""),
        (lambda x: x["matrix"].update(NextYear=False), [], ""),
        (lambda x: x["flow"].append({"Type": "EndSurvey"}), [], ""),
    ],
)
def test_what_may_hide_a_qualtrics_question_keeps_its_blanks(tmp_path, change, kept, reason):
    survey = qualtrics("plain")
    change(parts_of(survey))
    export, asked = qualtrics_export()
    export = export.loc[asked, ROWS]
    guess, table = completed_with_qsf(tmp_path, survey, export)
    assert_kept(guess, export, table, kept, reason)


def test_minus_99_is_a_missing_answer(tmp_path):
    export, asked = qualtrics_export()
    export.loc[asked, ROWS] = export.loc[asked, ROWS].fillna(-99)
    guess, table = completed_with_qsf(tmp_path, qualtrics("display"), export)
    assert guess.codebook.categories["Q2_1"] == [1, 2, 9, 3]
    assert table[ROWS].isin([1, 2, 9, 3]).eq(asked, axis=0).all(axis=None)


@pytest.mark.parametrize(("ticked", "unticked"), [(1, -99), ("No", None)])
def test_a_box_is_ticked_by_its_own_value_alone(tmp_path, ticked, unticked):
    survey = qualtrics("display")
    boxes = survey["SurveyElements"][2]["Payload"]
    boxes.update(Selector="MAVR", Choices={"1": {"Display": "No"}, "2": {"Display": "Bus"}})
    export, asked = qualtrics_export()
    export = export[ROWS].assign(
        Q1_1=pd.Series([ticked if each else unticked for each in asked]),
        Q1_2=pd.Series([1, None] * (N // 2)),
    )
    _, table = completed_with_qsf(tmp_path, survey, export)
    assert table[ROWS].notna().eq(asked, axis=0).all(axis=None)


def write_dictionary(path, fields):
    """Write a record ID and these fields, which are ratings unless they say otherwise."""
    rows = [{"field_name": "record_id", "form_name": "intake", "field_type": "text"}]
    rows[0]["field_label"] = "Record ID"
    for name, settings in fields.items():
        rating = {
            "field_name": name,
            "form_name": "intake",
            "field_type": "radio",
            "field_label": f"Frage {name}",
            "select_choices_or_calculations": CHOICES,
        }
        rows.append(rating | settings)
    pd.DataFrame(rows).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("annotation", "kept"),
    [
        ("@HIDDEN-SURVEY", ["q1"]),
        ("@READONLY @NOMISSING", ["q1"]),
        ("@NEXT-YEAR", ["q1"]),
        ("@RANDOMORDER @HIDDEN-PDF, as ann@EXAMPLE.org asked", []),
    ],
)
def test_an_action_tag_that_may_hide_a_field_keeps_its_blanks(tmp_path, annotation, kept):
    export = ratings().add_prefix("q")
    fields = {name: {} for name in export} | {"q1": {"field_annotation": annotation}}
    guess, table = completed(export, write_dictionary(tmp_path / "d.csv", fields))
    assert_kept(guess, export, table, kept, annotation.split()[0])


def test_an_embedded_field_is_asked_where_its_host_is_shown(tmp_path):
    asked = np.arange(N) % 3 > 0
    export = ratings().add_prefix("q").assign(drives=asked.astype(int))
    export["q1"] = export["q1"].where(asked)
    fields = {name: {} for name in export} | {
        "drives": {"field_type": "yesno"},
        "host": {
            "field_type": "descriptive",
            "field_label": "How often? {q1}",
            "branching_logic": "[drives] = '1'",
        },
    }
    _, table = completed(export, write_dictionary(tmp_path / "d.csv", fields))
    assert table["q1"].notna().tolist() == asked.tolist()


def test_redcaps_codes_say_whether_a_question_was_asked(tmp_path):
    answers = ratings().add_prefix("q").astype("Int64").astype(object)
    answers.loc[:2, "q0"] = ["NASK", "UNK", "NA"]
    export, dictionary = export_with_dictionary(tmp_path, answers)
    guess = guess_codebook(export, definition=dictionary)
    assert guess.codebook.missing["q0"] == ["UNK"]
    assert guess.codebook.not_applicable["q0"] == ["NASK", "NA"]
    assert any("Read the file again" in str(doubt) for doubt in guess.doubts)


def test_na_in_a_file_that_r_wrote_is_a_blank(tmp_path):
    _, dictionary = export_with_dictionary(tmp_path, ratings().add_prefix("q"))
    ratings().add_prefix("q").to_csv(tmp_path / "r.csv", na_rep="NA", index=False)
    _, table = completed(read_survey(tmp_path / "r.csv"), dictionary)
    assert table.notna().all(axis=None)


def repeating_export():
    """Return a base row and two rows of a diary per person. Only smokers rate their craving."""
    people = np.arange(N // 2)
    base = pd.DataFrame({"record_id": people, "smokes": (people % 5 > 0).astype(int)})
    diary = ratings().set_axis(["q0", "q1", "q2", "craving"], axis=1)
    diary = diary.assign(record_id=people.repeat(2), redcap_repeat_instrument="diary")
    diary["craving"] = diary["craving"].where(diary["record_id"] % 5 > 0)
    export = pd.concat([base, diary]).sort_values("record_id", kind="stable")
    return export.reset_index(drop=True)


@pytest.mark.parametrize("has_labels", [False, True])
def test_a_repeating_form_stays_in_its_rows(tmp_path, has_labels):
    in_diary = {"form_name": "diary"}
    fields = {
        "smokes": {"field_type": "yesno"},
        **dict.fromkeys(["q0", "q1", "q2"], in_diary),
        "craving": in_diary | {"branching_logic": "[smokes] <> '0'"},
    }
    export = repeating_export()
    is_diary = export["redcap_repeat_instrument"].notna()
    if has_labels:
        for name in fields:
            labels = ["No", "Yes"] if name == "smokes" else STEPS
            export[name] = export[name].map(dict(enumerate(labels)))
        headings = {name: f"Frage {name}" for name in fields}
        headings |= {"record_id": "Record ID", "redcap_repeat_instrument": "Repeat Instrument"}
        export = export.rename(columns=headings)
    guess, table = completed(export, write_dictionary(tmp_path / "d.csv", fields))
    _, smokes, *items, craving, _ = export.columns
    assert table[items].notna().eq(is_diary, axis=0).all(axis=None)
    assert table[smokes].notna().equals(~is_diary)
    assert table[craving].notna().equals(export[craving].notna())
    assert any("another row" in doubt.reason for doubt in guess.doubts)


def write_xlsform(path, rows):
    choices = {"list_name": "often", "name": range(4), "label": STEPS}
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(rows).to_excel(book, sheet_name="survey", index=False)
        pd.DataFrame(choices).to_excel(book, sheet_name="choices", index=False)
    return path


@pytest.mark.parametrize(
    ("settings", "kept", "reason"),
    [
        ({"appearance": "hidden"}, ["q1"], "hidden"),
        ({"read_only": "yes"}, ["q1"], "read_only"),
        ({"bind::oc:external": "clinicaldata"}, ["q1"], "bind::oc:external"),
        ({"appearance": "minimal", "read_only": "no", "checked by": "Ann"}, [], ""),
    ],
)
def test_what_may_hide_an_xlsform_question_keeps_its_blanks(tmp_path, settings, kept, reason):
    export = ratings().add_prefix("q")
    rows = [{"type": "select_one often", "name": name} for name in export]
    rows[1] |= settings
    guess, table = completed(export, write_xlsform(tmp_path / "form.xlsx", rows))
    assert_kept(guess, export, table, kept, reason)


def test_one_name_in_two_groups_is_two_questions(tmp_path):
    rows = []
    for group in ("mother", "father"):
        rows.append({"type": "begin group", "name": group, "appearance": "table-list"})
        rows += [{"type": "select_one often", "name": f"q{n}"} for n in range(3)]
        rows.append({"type": "end group"})
    scales = {group: [f"{group}/q{n}" for n in range(3)] for group in ("mother", "father")}
    export = ratings(6).set_axis([*scales["mother"], *scales["father"]], axis=1)
    guess, table = completed(export, write_xlsform(tmp_path / "form.xlsx", rows))
    assert guess.codebook.scales == scales
    assert table.notna().all(axis=None)


def test_a_tick_box_is_a_filter_question_without_a_definition():
    has_dog = np.arange(N) % 8 > 0
    walks = np.where(has_dog & (np.arange(N) != 1), np.arange(N) % 7, np.nan)
    export = ratings().add_prefix("q").assign(pets___1=has_dog.astype(int), walks=walks)
    _, table = completed(export, None)
    assert table["walks"].notna().tolist() == has_dog.tolist()


def export_with_refusals():
    """Return ratings of which q0 has both blanks and the code 999, and their fields."""
    export = ratings().add_prefix("q")
    export.loc[:9, "q0"] = 999
    choices = {"select_choices_or_calculations": CHOICES + " | 999, Prefer not to say"}
    return export, dict.fromkeys(export, choices)


@pytest.mark.parametrize(
    ("logic", "is_asked"),
    [("[q0] >= 2", lambda x: x >= 2), ("[q0] <> '999'", lambda x: x != 999)],
)
def test_a_rule_that_tells_a_code_from_a_blank_keeps_its_blanks(tmp_path, logic, is_asked):
    export, fields = export_with_refusals()
    export["why"] = ratings(5)[4].where(is_asked(export["q0"]))
    fields["why"] = {"branching_logic": logic}
    guess, table = completed(export, write_dictionary(tmp_path / "d.csv", fields))
    assert_kept(guess, export, table, ["why"], "a code of 'q0' from a blank")


def test_a_total_that_added_in_a_code_is_pointed_out(tmp_path):
    export, fields = export_with_refusals()
    export["total"] = export.sum(axis=1, skipna=False)
    formula = "[q0] + [q1] + [q2] + [q3]"
    fields["total"] = {"field_type": "calc", "select_choices_or_calculations": formula}
    guess = guess_codebook(export, definition=write_dictionary(tmp_path / "d.csv", fields))
    assert any(x.columns == ("total",) and "added in" in x.reason for x in guess.doubts)
