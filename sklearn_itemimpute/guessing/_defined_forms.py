"""The rows of a REDCap export that hold each form.

An export has a row per event, and one per instance of a repeating form. A form's fields are empty
in the rows of other events and of other repeating forms.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sklearn_itemimpute._utils import BoolArray
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._logic import FILLED_IN, Alternative, NotUnderstoodError, Tests
from sklearn_itemimpute.guessing._matching import Question

# Each column's name in an export of codes, and in one of labels.
_EVENT = ("redcap_event_name", "Event Name")
_INSTRUMENT = ("redcap_repeat_instrument", "Repeat Instrument")


class FormRows:
    """Says where a form was given. ``others`` are the columns of no question, by name."""

    def __init__(self, questions: Sequence[Question], others: Mapping[str, Column]) -> None:
        self.others = others
        self.event = next((others[name] for name in _EVENT if name in others), None)
        self.instrument = next((others[name] for name in _INSTRUMENT if name in others), None)
        self.form_of: dict[Column, str] = {}
        # By form, the rows in which each of its questions is answered.
        self.answered: dict[str, list[BoolArray]] = defaultdict(list)
        for number, question in enumerate(questions):
            form = question.field.form
            for box in question.boxes.values():
                self.form_of[box] = form
            if question.as_read:
                self.form_of[question.as_read] = form
                is_record_id = number == 0  # Every row has it.
                if not is_record_id:
                    self.answered[form].append(question.as_read.answered)

    def tests_of(self, question: Question) -> Alternative:
        """Return the tests that a row passes if it has a question's form."""
        assert question.as_read is not None
        form = question.field.form
        # REDCap leaves a form's status empty in the rows that do not have the form.
        status = self.others.get(f"{form}_complete")
        if status and not np.any(question.as_read.answered & ~status.answered):
            return {} if status.answered.all() else {status: FILLED_IN}
        has_form = np.any([question.as_read.answered, *self.answered[form]], axis=0)
        tests = {}
        for column in (self.event, self.instrument):
            if column and set(column.codes[has_form]) != set(column.codes):
                tests[column] = _tests_of_rows(column, has_form)
        return tests

    def require_same_rows(self, rule: list[Alternative], question: Question) -> None:
        """Refuse a rule that tests another form, whose answers are in another row of the export."""
        assert question.as_read is not None
        if self.instrument is None:
            return
        instruments = set(self.instrument.codes[question.as_read.answered])
        for alternative in rule:
            for column in alternative:
                is_other_form = self.form_of[column] != question.field.form
                if is_other_form and instruments - set(self.instrument.codes[column.answered]):
                    raise NotUnderstoodError(
                        f"it depends on {column.name!r}, which is in another row of the export"
                    )


def _tests_of_rows(column: Column, rows: BoolArray) -> Tests:
    """Return the test for the cells that these rows have."""
    codes = np.unique(column.codes[rows])
    tests: Tests = {"in": [column.answers[code] for code in codes if code >= 0]}
    if np.any(codes < 0):
        tests["blank"] = True
    return tests
