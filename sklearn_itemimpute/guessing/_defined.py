"""Rules that take the columns' kinds, answers and skip rules from a survey tool's definition."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.guessing import _defined_skips
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS
from sklearn_itemimpute.guessing._codes import are_slips, numeric_codes, take_as_missing
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._defined_choices import UseOfChoices, read_choices
from sklearn_itemimpute.guessing._defined_codes import declare_tool_codes
from sklearn_itemimpute.guessing._defined_forms import FormRows
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._findings import Kind
from sklearn_itemimpute.guessing._logic import NotUnderstoodError, Translator
from sklearn_itemimpute.guessing._matching import Question, match_fields
from sklearn_itemimpute.guessing._scales import scales_of_battery
from sklearn_itemimpute.guessing._sums import stated_scales
from sklearn_itemimpute.guessing.definitions import Definition, Expression, FieldKind
from sklearn_itemimpute.table import looks_like_code

_MOST_BOOKKEEPING = 20  # The most columns that a tool adds to the questions.
# The kinds of field that hold no single answer, as a message describes them.
_NOT_ANSWERS = {"ticks": "tick boxes", "text": "text", "other": "IDs, dates, rankings and the like"}
_COMPARISONS = ("=", "!=", "<", "<=", ">", ">=")
_HOW_TO_EXPORT = {
    r"^redcap_|___\w+$|_complete$": "a REDCap export. Download its data dictionary, under Project "
    "Setup and Data Dictionary",
    r"^_uuid$|^_submission_time$|^meta[/-]instanceID$|^SubmissionDate$": "a Kobo or ODK export. "
    "Download its form as XLS, from the Form page in Kobo or the Versions page in ODK Central",
    r"^ResponseI[dD]$|^RecordedDate$": "a Qualtrics export. Download its .qsf file, under Tools, "
    "Import/Export and Export survey",
}


def definition_hint(names: Iterable[Hashable]) -> str:
    """Say how to get the definition, if these columns look like one of the three tools'."""
    texts = list(map(str, names))
    for pattern, advice in _HOW_TO_EXPORT.items():
        if any(re.search(pattern, text) for text in texts):
            return (
                f"This looks like {advice}. Pass it as the definition (--definition FILE), and far "
                "less has to be guessed."
            )
    return ""


class DefinedColumns:
    """The rules for a table with a definition.

    Attributes
    ----------
    source : str
        The definition, as a message names it.
    codes : list of ToolCode
        Those that the tool writes for no answer.
    questions : dict
        The definition's fields, by their names.
    question_of : dict
        The question of each column that has one.
    other_columns : dict
        The other columns as they were read, by their names.
    """

    def __init__(self, definition: Definition, draft: Draft) -> None:
        self.source = f"the {definition.kind}"
        self.codes = definition.codes
        self.questions = match_fields(definition.fields, draft.open)
        self.question_of = {
            question.column: question for question in self.questions.values() if question.column
        }
        others = [column for column in draft.open if column not in self.question_of]
        self.other_columns = {str(column.name): replace(column) for column in others}
        has_boxes = any(question.boxes for question in self.questions.values())
        kinds = {question.field.kind for question in self.question_of.values()}
        if not has_boxes and kinds <= {"other"}:
            names = [field.headers[0] for field in definition.fields]
            raise ValueError(
                f"No question of {self.source} ({listing(names, 3)}) is a column of the table "
                f"({listing(self.other_columns, 3)}). Are they of one survey?"
            )

    def kinds(self, draft: Draft) -> None:
        """Set aside what is no single answer, and read the choices and limits of the rest."""
        declare_tool_codes(draft, list(self.questions.values()), self.codes)
        self._leave_columns_without_question(draft)
        fields = [question.field for question in self.questions.values()]
        n_questions_with = Counter(
            tuple(field.choices) for field in fields if field.kind == "choice"
        )
        summed: set[str] = set()
        matched: set[str] = set()
        for field in fields:
            if field.calculation:
                summed |= _summed_fields(field.calculation)
                matched |= _matched_fields(field.calculation)

        for column in list(draft.open):
            question = self.question_of[column]
            field = question.field
            if field.kind in _NOT_ANSWERS:
                draft.leave_alone([column], _NOT_ANSWERS[field.kind], known=True)
            elif field.kind != "calculated":
                strays = _answers_not_allowed(question, column)
                if not are_slips(column, strays):
                    reason = f"{self.source} does not allow answers such as {listing(strays, 2)}"
                    draft.leave_alone([column], reason, "Is the definition of another version?")
                    continue
                take_as_missing(draft, column, strays)
                if field.kind == "choice":
                    use = UseOfChoices(
                        are_shared=n_questions_with[tuple(field.choices)] >= FEWEST_ITEMS,
                        are_summed=field.name in summed,
                        are_matched=field.name in matched,
                    )
                    read_choices(draft, question, self.source, use)
        self._limits(draft)

    def _leave_columns_without_question(self, draft: Draft) -> None:
        boxes: set[Column] = set()
        for question in self.questions.values():
            boxes.update(question.boxes.values())
        box_columns = [column for column in draft.open if column in boxes]
        draft.leave_alone(box_columns, "tick boxes", known=True)

        unknown = [column for column in draft.open if column not in self.question_of]
        advice = ""
        if len(unknown) > 2 * len(self.question_of) + _MOST_BOOKKEEPING:
            advice = "If any is a question, its name has changed: give it the definition's name."
        draft.leave_alone(unknown, f"not in {self.source}", advice, known=True)

    def _open_columns(self, draft: Draft, kind: FieldKind) -> list[Column]:
        return [column for column in draft.open if self.question_of[column].field.kind == kind]

    def _limits(self, draft: Draft) -> None:
        """Bound the numbers. Where a limit is lacking, the missing codes must be guessed."""
        open_ended = []
        for column in self._open_columns(draft, "number"):
            low, high = self.question_of[column].field.bounds
            outside = [answer for answer in column.answers if not low <= answer <= high]
            codes = [answer for answer in outside if looks_like_code(answer)]
            errors = [answer for answer in outside if not looks_like_code(answer)]
            take_as_missing(draft, column, codes)
            if errors:
                reason = f"they hold {column.describe_cell(errors[0])}, beyond {low:g} to {high:g}"
                draft.decide([column], Kind.LIMITS_NOT_USED, reason, "Check those answers.")
            elif low < high and (math.isfinite(low) or math.isfinite(high)):
                draft.set_entry("bounds", column, [low, high])
            if not (math.isfinite(low) and math.isfinite(high)):
                open_ended.append(column)
        numeric_codes(draft, open_ended)

    def scales(self, draft: Draft) -> None:
        """Take the scales from the formulas. Other matrices are scales if their answers agree."""
        stated_scales(draft, self.questions)
        draft.leave_alone(
            filter(partial(self._adds_in_codes, draft), self._open_columns(draft, "calculated")),
            "their formula has added in missing codes as numbers",
            "Do not analyse them. Use the scale's score, or compute them again after imputing.",
            known=True,
        )
        calculated = self._open_columns(draft, "calculated")
        draft.leave_alone(calculated, "calculated from other fields", known=True)
        matrices = defaultdict(list)
        for column in draft.unscaled:
            matrix = self.question_of[column].field.matrix
            if matrix:
                matrices[matrix].append(column)
        for matrix, columns in matrices.items():
            scales_of_battery(draft, matrix, columns, f"a matrix or a group of {self.source}")

    def _adds_in_codes(self, draft: Draft, total: Column) -> bool:
        """Say whether a calculated column has a value where one of its terms has a code."""
        calculation = self.question_of[total].field.calculation
        for name in _summed_fields(calculation) if calculation else ():
            term = self.questions[name].as_read if name in self.questions else None
            if term and np.any(total.answered & term.rows_with(draft.codes_of(term))):
                return True
        return False

    def skip_rules(self, draft: Draft) -> None:
        """Give each column its conditions. Where they are in doubt, its blanks stay blank."""
        translator = Translator(self.questions)
        forms = FormRows(list(self.questions.values()), self.other_columns)
        filters: dict[Hashable, list[Hashable]] = {}
        incomplete = [column for column in draft.open if not column.answered.all()]
        for column in incomplete:
            question = self.question_of[column]
            assert question.as_read is not None
            try:
                rule = translator.rule(question.field.conditions)
                forms.require_same_rows(rule, question)
                rule = _defined_skips.without_certainties(rule)
                _defined_skips.require_consistent(rule, question.as_read)
                _defined_skips.require_no_cycle(rule, column, filters)
                filters[column.name] = _defined_skips.filters_of(rule)
                _defined_skips.require_no_total(rule, draft)
                _defined_skips.require_codes_like_blanks(rule, draft)
            except NotUnderstoodError as error:
                _defined_skips.keep_blanks(draft, column, error)
                continue
            rule = [alternative | forms.tests_of(question) for alternative in rule]
            always_holds = rule == [{}]
            if not always_holds:
                _defined_skips.set_rule(draft, column, rule, reason=self.source)


def _answers_not_allowed(question: Question, column: Column) -> list[Any]:
    """Return the answers that are none of a question's choices, or no number if it asks for one."""
    if question.field.kind == "choice":
        return [answer for answer in column.answers if answer not in question.answers.values()]
    return [answer for answer in column.answers if not is_number(answer)]


def _summed_fields(expression: Expression) -> set[str]:
    """Return the fields that a sum names, other than within a condition."""
    if expression.operator in ("value", "unknown", "if", "selected", *_COMPARISONS):
        return set()
    if expression.operator == "field":
        return set(expression.operands)
    names: set[str] = set()
    for operand in expression.operands:
        names |= _summed_fields(operand)
    return names


def _matched_fields(expression: Expression) -> set[str]:
    """Return the fields that a formula tests for one answer, as it does to mark a quiz."""
    if expression.operator in ("value", "unknown", "field"):
        return set()
    names: set[str] = set()
    for operand in expression.operands:
        if operand.operator == "field" and expression.operator in ("=", "!=", "selected"):
            names.add(operand.text)
        names |= _matched_fields(operand)
    return names
