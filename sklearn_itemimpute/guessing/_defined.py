"""Rules that take the columns' kinds, answers and skip rules from a survey tool's definition."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import is_number, listing
from sklearn_itemimpute.codebook import ANSWERED, MAX_LIKERT_CATEGORIES, Condition
from sklearn_itemimpute.guessing._batteries import FEWEST_ITEMS
from sklearn_itemimpute.guessing._codes import FEW_STRAYS, numeric_codes, take_as_missing
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._draft import Draft
from sklearn_itemimpute.guessing._labels import field_of_code
from sklearn_itemimpute.guessing._logic import (
    Alternative,
    NotUnderstoodError,
    Translator,
    rows_passing,
)
from sklearn_itemimpute.guessing._matching import Question, match_fields
from sklearn_itemimpute.guessing._not_answers import MAX_LABELS
from sklearn_itemimpute.guessing._scales import scales_of_battery
from sklearn_itemimpute.guessing._sums import stated_scales
from sklearn_itemimpute.guessing._wordings import in_order
from sklearn_itemimpute.guessing.definitions import Choice, Definition, as_code
from sklearn_itemimpute.table import looks_like_code

# A longer list that several questions share is more often one of things than of degrees.
_MOST_WORDED_STEPS = 7
# The most columns that a tool adds to the questions, and the longest rule that is printed.
_MOST_BOOKKEEPING, _LONGEST_RULE = 20, 120
_MAY_BE_AN_ANSWER = re.compile("declin|refus|no (answer|response)|missing", re.IGNORECASE)
_HOW_TO_EXPORT = {
    r"^redcap_|___\w+$|_complete$": "a REDCap export. Download its data dictionary, under Project "
    "Setup and Data Dictionary",
    r"^_uuid$|^_submission_time$|^meta[/-]instanceID$|^SubmissionDate$": "a Kobo or ODK export. "
    "Download its form as XLS, from the Form page in Kobo or the Versions page in ODK Central",
    r"^ResponseI[dD]$|^RecordedDate$": "a Qualtrics export. Download its .qsf file, under Tools, "
    "Import/Export and Export survey",
}


def definition_hint(names: Iterable[Any]) -> str:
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
    """The rules for a table with a definition. ``questions`` has its fields by name."""

    def __init__(self, definition: Definition, draft: Draft) -> None:
        self.source, draft.is_defined = f"the {definition.kind}", True
        self.questions = match_fields(definition.fields, draft.open)
        self.columns = {x.column: x for x in self.questions.values() if x.column}
        self.others = {str(x.name): replace(x) for x in draft.open if x not in self.columns}
        if not any(x.field.kind != "other" for x in self.columns.values()):
            names = listing((x.headers[0] for x in definition.fields), 3)
            raise ValueError(
                f"No question of {self.source} ({names}) is a column of the table "
                f"({listing(self.others, 3)}). Are they of one survey?"
            )

    def kinds(self, draft: Draft) -> None:
        """Set aside what is no single answer, and read the choices and limits of the rest."""
        boxes = {box for each in self.questions.values() for box in each.boxes.values()}
        draft.leave_alone([x for x in draft.open if x in boxes], "tick boxes", known=True)
        unknown = [x for x in draft.open if x not in self.columns]
        advice = "If any is a question, its name has changed: give it the definition's name."
        is_odd = len(unknown) > 2 * len(self.columns) + _MOST_BOOKKEEPING
        draft.leave_alone(unknown, f"not in {self.source}", advice * is_odd, known=True)
        shared = Counter(
            tuple(x.field.choices) for x in self.questions.values() if x.field.kind == "choice"
        )
        summed = {name for x in self.questions.values() for name in _names(x.field.calculation)}
        for column in list(draft.open):
            question = self.columns[column]
            kind, strays = question.field.kind, [x for x in column.answers if not is_number(x)]
            if kind == "choice":
                is_shared = shared[tuple(question.field.choices)] >= FEWEST_ITEMS
                self._choices(draft, question, column, is_shared, question.field.name in summed)
            elif kind == "number":
                if self._are_few(draft, column, strays):
                    take_as_missing(draft, column, strays)
            elif kind != "calculated":
                what = {"ticks": "tick boxes", "other": "IDs, dates, rankings and the like"}
                draft.leave_alone([column], what.get(kind, "text"), known=True)
        self._limits(draft)

    def _are_few(self, draft: Draft, column: Column, strays: list[Any]) -> bool:
        """Say whether the answers that it does not allow are slips. If not, leave it alone."""
        if column.rows_with(strays).sum() <= max(FEW_STRAYS * column.answered.sum(), 1):
            return True
        reason = f"{self.source} does not allow answers such as {listing(strays, 2)}"
        draft.leave_alone([column], reason, "Is the definition of another version?")
        return False

    def _choices(
        self, draft: Draft, question: Question, column: Column, is_shared: bool, is_summed: bool
    ) -> None:
        strays = [x for x in column.answers if x not in question.answers.values()]
        if not self._are_few(draft, column, strays):
            return
        take_as_missing(draft, column, strays)
        choices = self._without_codes(draft, question, column)
        if not 1 < len(choices) <= MAX_LABELS:
            draft.leave_alone([column], f"not 2 to {MAX_LABELS} choices", known=True)
            return
        codes = [as_code(choice.code) for choice in choices]
        are_numbers = all(map(is_number, codes))
        # Codes that fall, or that a formula adds up, say which end is the high one.
        if are_numbers and (is_summed or codes == sorted(codes, reverse=True)):
            choices.sort(key=lambda choice: as_code(choice.code))
        order = list(dict.fromkeys(question.answers[choice] for choice in choices))
        draft.set("categories", column, order)
        labels = [[*x.labels, x.code][0] for x in choices]
        is_stated = question.field.is_ordered or (is_summed and are_numbers) or len(order) == 2
        is_worded = in_order(labels) in (labels, labels[::-1])
        most = MAX_LIKERT_CATEGORIES if are_numbers else _MOST_WORDED_STEPS
        if not (is_stated or is_worded or (is_shared and len(order) <= most)):
            draft.nominal.append(column.name)
            draft.decide(
                [column], "Nominal", f"{self.source} does not say that they are ratings", known=True
            )
            return
        column.order = order
        column.value_labels = {
            question.answers[x]: label for x, label in zip(choices, labels, strict=True)
        }
        if are_numbers and len(order) > 2:
            _flag_scores(draft, column, [as_code(choice.code) for choice in choices], is_summed)
        if len(order) > 2:
            advice = (
                "" if is_stated or is_worded else "If they have no order, list them in nominal."
            )
            reason = f"from low to high, as in {self.source}"
            draft.decide(
                [column], f"Ordered as {listing(labels, 7)}", reason, advice, known=is_stated
            )

    def _without_codes(self, draft: Draft, question: Question, column: Column) -> list[Choice]:
        """Declare the choices that are no answers, and return the others."""
        kept, found = [], defaultdict(list)
        numbers = {x for x in (as_code(x.code) for x in question.answers) if is_number(x)}
        fields = list(map(_field_of_choice, question.answers))
        for place, (choice, answer) in enumerate(question.answers.items()):
            code = as_code(choice.code)
            # Between other answers, "Declined" is one of them, such as a reason for leaving.
            is_amid = (
                code in numbers
                and {code - 1, code + 1} <= numbers
                and not (all(fields[:place]) or all(fields[place:]))
            )
            field = (
                None
                if is_amid and _MAY_BE_AN_ANSWER.match([*choice.labels, ""][0])
                else fields[place]
            )
            # Qualtrics numbers its answers as they are added, so a lone 9 may well be one.
            is_apart = code in numbers and not (numbers & {code - 1, code + 1} or 0 <= code < 10)
            if field or choice.is_excluded:
                found[field or "missing", ""].append(answer)
            elif is_apart and looks_like_code(code) and any(x + 1 in numbers for x in numbers):
                found["missing", "If it is an answer, take it out of missing."].append(answer)
            else:
                kept.append(choice)
        for (field, advice), codes in found.items():
            is_used = column.rows_with(codes).any()
            draft.add_codes(field, column, codes)
            meaning = "No answer" if field == "missing" else "Not applicable"
            reason = "apart from the other codes" if advice else f"its label in {self.source}"
            draft.decide(
                [column] * int(is_used),
                f"{meaning} is {listing(codes)}",
                reason,
                advice,
                known=not advice,
            )
        return kept

    def _limits(self, draft: Draft) -> None:
        numbers = [x for x in draft.open if self.columns[x].field.kind == "number"]
        for column in numbers:
            low, high = self.columns[column].field.bounds
            outside = [x for x in column.answers if not low <= x <= high]
            take_as_missing(draft, column, list(filter(looks_like_code, outside)))
            if outside := [x for x in outside if x in column.answers]:
                reason = f"they hold {column.describe_cell(outside[0])}, beyond {low:g} to {high:g}"
                draft.decide([column], "Their limits are not used", reason, "Check those answers.")
            elif low < high and (math.isfinite(low) or math.isfinite(high)):
                draft.set("bounds", column, [low, high])
        is_closed = {x for x in numbers if all(map(math.isfinite, self.columns[x].field.bounds))}
        numeric_codes(draft, [x for x in numbers if x not in is_closed])

    def scales(self, draft: Draft) -> None:
        """Take the scales from the formulas. Other matrices are scales if their answers agree."""
        stated_scales(draft, self.questions)
        calculated = [x for x in draft.open if self.columns[x].field.kind == "calculated"]
        draft.leave_alone(calculated, "calculated from other fields", known=True)
        matrices = defaultdict(list)
        for column in draft.unscaled:
            matrices[self.columns[column].field.matrix].append(column)
        for name, columns in matrices.items():
            if name:
                scales_of_battery(draft, name, columns, f"a matrix or a group of {self.source}")

    def skip_rules(self, draft: Draft) -> None:
        """Give each column its conditions. Where they are in doubt, its blanks stay blank."""
        translator, found = Translator(self.questions), dict[Any, set[Any]]()
        for column in [x for x in draft.open if not x.answered.all()]:
            question = self.columns[column]
            try:
                rule = _without_certainties(translator.rule(question.field.conditions))
                _require_consistent(rule, question, found)
                totals = draft.fields.get("derived", ())
                if named := [x.name for each in rule for x in each if x.name in totals]:
                    raise NotUnderstoodError(f"it depends on the total {named[0]!r}")
            except NotUnderstoodError as error:
                draft.set("applies_if", column, ANSWERED)
                column.skipped |= ~column.answered
                advice = "To impute them, write their skip rule in applies_if."
                draft.decide(
                    [column],
                    "Their blanks stay blank",
                    f"their skip logic is not used, as {error}",
                    advice,
                )
                continue
            rule = [each | self._form_was_given(question) for each in rule]
            if rule != [{}]:
                self._set_rule(draft, column, rule)

    def _form_was_given(self, question: Question) -> Alternative:
        """REDCap leaves a form's status empty in the events that do not have the form."""
        status = self.others.get(f"{question.field.form}_complete")
        if not status or not question.cells or status.answered.all():
            return {}
        return {} if np.any(question.cells.answered & ~status.answered) else {status: {"not": []}}

    def _set_rule(self, draft: Draft, column: Column, rule: list[Alternative]) -> None:
        spelt, may_apply = [], np.zeros(draft.n_rows, dtype=bool)
        now = {x.name: x for x in draft.open}
        for alternative in rule:
            spelt.append({x.name: _spelt(x, tests, draft) for x, tests in alternative.items()})
            rows = [
                rows_passing(x, y) | (x.name in now and now[x.name].missing)
                for x, y in alternative.items()
            ]
            may_apply |= np.all(rows, axis=0)
        column.skipped |= ~may_apply & ~column.answered
        draft.set("applies_if", column, spelt[0] if len(spelt) == 1 else spelt or ANSWERED)
        words = (
            " and ".join(
                f"{x!r} is {'filled in' if y == {'not': []} else y}" for x, y in each.items()
            )
            for each in spelt
        )
        text = ", or ".join(words)
        shown = text if 0 < len(text) <= _LONGEST_RULE else "their rule in applies_if holds"
        draft.decide([column], f"Asked only if {shown}", self.source, known=True)


def _flag_scores(draft: Draft, column: Column, codes: list[Any], is_summed: bool) -> None:
    """Flag an item whose scores may not be those that the questionnaire means."""
    order = column.order or []
    if all(map(is_number, order)) and column.is_in_order:
        if np.ptp(np.diff(order)) and not is_summed:
            advice = "If the steps are equal, recode them, or export the labels."
            draft.decide([column], "Scored as they are", f"though their codes are {order}", advice)
    elif codes == sorted(codes) and codes != list(range(1, len(codes) + 1)):
        advice = "Their means are on that range. For the questionnaire's own, export the codes."
        draft.decide(
            [column], f"Scored 1 to {len(order)}", f"though their codes are {codes}", advice
        )


def _field_of_choice(choice: Choice) -> str | None:
    texts = [*choice.labels, choice.code.replace("_", " ") * ("_" in choice.code)]
    return next(filter(None, map(field_of_code, texts)), None)


def _names(expression: Any) -> set[str]:
    """Return the fields that a sum names, other than within a condition."""
    if expression is None or expression.operator in ("value", "unknown", "if", "selected"):
        return set()
    if expression.operator == "field":
        return set(expression.operands)
    return set().union(*map(_names, expression.operands))


def _without_certainties(rule: list[Alternative]) -> list[Alternative]:
    """Drop the tests that every row passes, such as one of consent."""
    rule = [{x: y for x, y in each.items() if not rows_passing(x, y).all()} for each in rule]
    return [{}] if {} in rule else rule


def _require_consistent(
    rule: list[Alternative], question: Question, filters: dict[Any, set[Any]]
) -> None:
    """Refuse a rule that the answers contradict, or that leads back to its own field."""
    assert question.cells is not None
    shown = np.zeros_like(question.cells.answered)
    for each in rule:
        shown |= np.all([rows_passing(x, tests) for x, tests in each.items()], axis=0)
    if count := np.sum(question.cells.answered & ~shown):
        raise NotUnderstoodError(f"{count} answer(s) contradict it")
    before = {x.name for each in rule for x in each}
    reached, new = set(), set(before)
    while new:
        reached |= new
        new = {x for name in new for x in filters.get(name, ())} - reached
    if question.cells.name in reached:
        raise NotUnderstoodError("it depends on the field itself")
    filters[question.cells.name] = before


def _spelt(column: Column, tests: Mapping[str, Any], draft: Draft) -> Any:
    """Return the tests for ``applies_if``, to which a code such as "Don't know" is a blank."""
    condition, tests = Condition(tests), dict(tests)
    codes = draft.codes_of(column)
    if any(condition.admits(code) for code in codes if code in column.answers):
        tests["blank"] = True
    if "in" in tests:
        tests["in"] = [x for x in tests["in"] if x not in codes] or tests["in"]
    return {"blank": True} if tests == {"in": [], "blank": True} else Condition(tests).as_field()
