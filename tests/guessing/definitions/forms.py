"""Invented forms, and exports of their answers."""

import numpy as np
import pandas as pd

from sklearn_itemimpute import JointItemImputer, guess_codebook
from sklearn_itemimpute.io import read_survey

STEPS = ["Nie", "Selten", "Manchmal", "Oft"]
N = 120


def completed(table, definition):
    guess = guess_codebook(table, definition=definition)
    return guess, JointItemImputer(guess.codebook, random_state=0).fit_transform(table)


def ratings(n_items=4):
    """Return answers from 0 to 3 that agree, with a tenth missing."""
    rng = np.random.default_rng(0)
    scores = np.digitize(rng.normal(size=(N, 1)) + 0.5 * rng.normal(size=(N, n_items)), [-1, 0, 1])
    return pd.DataFrame(scores).mask(rng.random(scores.shape) < 0.1)


def qualtrics(how):
    """Return a survey whose matrix is only for those who chose the first answer of Q1."""
    locator = "q://QID1/SelectableChoice/"

    def logic(operator):
        test = {"LogicType": "Question", "LeftOperand": locator + "1", "Operator": operator}
        return {"0": {"0": test, "Type": "If"}, "Type": "BooleanExpression"}

    def entries(labels, keys):
        return {str(key): {"Display": x} for key, x in zip(keys, labels, strict=True)}

    first = {"QuestionType": "MC", "Selector": "SAVR", "Choices": entries(["Ja", "Nein"], [1, 2])}
    matrix = {
        "QuestionType": "Matrix",
        "Selector": "Likert",
        "SubSelector": "SingleAnswer",
        "Choices": entries("abcd", [1, 2, 3, 7]),
        "Answers": entries(STEPS, [1, 2, 9, 3]),
        "AnswerOrder": [1, 2, 9, 3],
        "ChoiceDataExportTags": False,
        "DisplayLogic": logic("Selected") if how == "display" else None,
    }
    skip = {
        "ChoiceLocator": locator + "2",
        "Condition": "Selected",
        "SkipToDestination": "ENDOFSURVEY",
    }
    blocks = [
        {
            "ID": "B1",
            "BlockElements": [{"QuestionID": "QID1", "SkipLogic": [skip] * (how == "skip")}],
        },
        {"ID": "B2", "BlockElements": [{"QuestionID": "QID2"}]},
    ]
    second = {"Type": "Block", "ID": "B2"}
    later = {
        "branch": [{"Type": "Branch", "BranchLogic": logic("Selected"), "Flow": [second]}],
        "end": [
            {
                "Type": "Branch",
                "BranchLogic": logic("NotSelected"),
                "Flow": [{"Type": "EndSurvey"}],
            },
            second,
        ],
        "random": [{"Type": "BlockRandomizer", "SubSet": 1, "Flow": [second, {"Type": "Block"}]}],
    }
    questions = [
        {"Element": "SQ", "Payload": {"QuestionID": f"QID{n}", "DataExportTag": f"Q{n}", **x}}
        for n, x in enumerate([first, matrix], start=1)
    ]
    flow = {"Type": "Root", "Flow": [{"Type": "Block", "ID": "B1"}, *later.get(how, [second])]}
    parts = [{"Element": "BL", "Payload": blocks}, {"Element": "FL", "Payload": flow}]
    return {"SurveyElements": [*parts, *questions]}


def qualtrics_export():
    asked = pd.Series(np.arange(N) % 3 > 0)
    items = ratings().apply(lambda x: x.map(dict(enumerate([1, 2, 9, 3])))).where(asked, axis=0)
    return items.set_axis(["Q2_1", "Q2_2", "Q2_3", "Q2_7"], axis=1).assign(Q1=2 - asked), asked


def export_with_dictionary(tmp_path, table, *more):
    """Return an export whose q0 to q3 are coded 0 to 3, and its data dictionary."""
    choices = " | ".join(f"{code}, {label}" for code, label in enumerate(STEPS))
    rows = [[f"q{x}", "f", "radio", f"Item {x}", choices, "", "grid"] for x in range(4)]
    headings = "field_name form_name field_type field_label select_choices_or_calculations"
    headings += " branching_logic matrix_group_name"
    rows = [["record_id", "f", "text", "ID", "", "", ""], *rows, *more]
    pd.DataFrame(rows, columns=headings.split()).to_csv(tmp_path / "fields.csv", index=False)
    table.rename_axis("record_id").to_csv(tmp_path / "export.csv")
    return read_survey(tmp_path / "export.csv"), tmp_path / "fields.csv"
