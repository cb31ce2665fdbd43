"""Read a Qualtrics survey's .qsf file: its questions, its blocks, and its flow."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sklearn_itemimpute.guessing.definitions._expressions import MAX_DEPTH, Expression
from sklearn_itemimpute.guessing.definitions._fields import (
    MAX_FIELDS,
    Choice,
    Field,
    FieldKind,
    ToolCode,
    limits,
)
from sklearn_itemimpute.guessing.definitions._qualtrics_options import (
    AT_RANDOM,
    Json,
    doubts_of_block,
    doubts_of_element,
    doubts_of_flow_element,
    doubts_of_page,
    doubts_of_question,
    doubts_of_row,
)

QUALTRICS_CODES = [ToolCode(-99, "seen but unanswered")]
_MULTIPLE_ANSWERS = {"MAVR", "MAHR", "MACOL", "MSB"}
_COMPARISONS = {
    "EqualTo": "=",
    "NotEqualTo": "!=",
    "GreaterThan": ">",
    "GreaterThanOrEqual": ">=",
    "LessThan": "<",
    "LessThanOrEqual": "<=",
}
_EMPTINESS = {"Empty": "=", "NotEmpty": "!="}
# The question's ID, what is tested, and up to two keys: of a row, of a choice, or of both.
_LOCATOR = re.compile(r"q://(\w+)/(\w+)(?:/(\w+))?(?:/(\w+))?")
_AFTER_THE_END = Expression.unknown("they lie below the end of the survey")
_MAY_HAVE_ENDED = Expression.unknown("their order is random, and another question may skip them")


def qualtrics_fields(survey: Json) -> list[Field]:
    """Return the fields of the questions in the survey's flow."""
    questions = {}
    blocks = {}
    flow_elements = []
    others = {}
    for element in survey["SurveyElements"]:
        element_type = element["Element"]
        payload = element.get("Payload")
        if element_type == "SQ":
            questions[payload["QuestionID"]] = payload
        elif element_type == "BL":
            for block in _entries(payload).values():
                blocks[block["ID"]] = block
        elif element_type == "FL":
            flow_elements.append(payload)
        else:  # Those that are alike cast the same doubt.
            quota = payload if element_type == "QO" else {}
            others[element_type, quota.get("QuotaAction"), quota.get("ActionElement")] = element
    flow = _Flow(questions, blocks, list(others.values()))
    flow.follow(flow_elements, conditions=[], depth=0)
    fields: list[Field] = []
    for name, shown_if in flow.shown_if.items():
        fields += _fields(questions[name], shown_if)
    return fields


class _Jump(NamedTuple):
    """A skip to a later question of the block, and the condition that it is not taken."""

    destination: str
    not_taken: Expression


class _Flow:
    """A walk through the survey's flow, which collects each question's conditions.

    Attributes
    ----------
    others : list
        The survey's other elements, such as quotas.
    shown_if : dict
        The conditions under which each question is shown, by its ID.
    goes_on_if : list of Expression
        The conditions under which the survey has not ended so far.
    """

    def __init__(
        self, questions: Mapping[str, Json], blocks: Mapping[str, Json], others: Sequence[Json]
    ) -> None:
        self.questions = questions
        self.others = others
        self.blocks = blocks
        self.shown_if: dict[str, list[Expression]] = {}
        self.goes_on_if: list[Expression] = []
        self.n_steps = 0

    def follow(self, elements: Sequence[Json], conditions: list[Expression], depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"its flow is nested over {MAX_DEPTH} deep")
        for element in elements:
            element_type = element.get("Type")
            children = element.get("Flow") or []
            doubts = doubts_of_flow_element(element)
            self.goes_on_if += doubts  # It may end the survey, too.
            inner_conditions = list(conditions)
            if element_type == "EndSurvey":
                goes_on = Expression.all_of(conditions).negated() if conditions else _AFTER_THE_END
                self.goes_on_if.append(goes_on)
            elif element_type == "Branch":
                inner_conditions.append(_logic(element.get("BranchLogic") or {}))
            elif element_type == "BlockRandomizer":
                n_shown = int(element.get("SubSet") or len(children))
                if n_shown < len(children):
                    inner_conditions.append(AT_RANDOM)
            elif element.get("ID") in self.blocks:
                self.show_block(self.blocks[element["ID"]], conditions)

            n_endings = len(self.goes_on_if)
            n_shown_before = len(self.shown_if)
            self.follow(children, inner_conditions, depth + 1)
            if element_type == "BlockRandomizer" and len(self.goes_on_if) > n_endings:
                for name in list(self.shown_if)[n_shown_before:]:
                    self.shown_if[name].append(_MAY_HAVE_ENDED)

    def show_block(self, block: Json, conditions: list[Expression]) -> None:
        jumps: list[_Jump] = []  # Those that have not yet reached their destination.
        for page in self._pages(block):
            of_page = doubts_of_page(self.questions[element["QuestionID"]] for element in page)
            for element in page:
                name = element["QuestionID"]
                question = self.questions[name]
                jumps = [jump for jump in jumps if jump.destination != name]
                shown_if = self.goes_on_if + conditions
                shown_if += [jump.not_taken for jump in jumps]
                shown_if += _display_logic(question)
                shown_if += of_page + doubts_of_block(block, name) + doubts_of_question(question)
                for other in self.others:
                    shown_if += doubts_of_element(other, [name, block["ID"]])
                self.show_question(name, shown_if)
                jumps += self._jumps(element.get("SkipLogic") or question.get("SkipLogic"), name)

    def _pages(self, block: Json) -> list[list[Json]]:
        """Return the elements of a block's questions, page by page."""
        pages: list[list[Json]] = [[]]
        for element in block.get("BlockElements") or ():
            if element.get("QuestionID") in self.questions:
                pages[-1].append(element)
            else:
                pages.append([])
        return pages

    def _jumps(self, skips: Sequence[Json] | None, name: str) -> list[_Jump]:
        """Return a question's skips within its block, and note those to the survey's end."""
        jumps = []
        for skip in skips or ():
            not_taken = _skip_is_taken(skip, self.shown_if[name]).negated()
            destination = skip.get("SkipToDestination", "")
            if destination == "ENDOFSURVEY":
                self.goes_on_if.append(not_taken)
            else:
                jumps.append(_Jump(destination, not_taken))
        return jumps

    def show_question(self, name: str, shown_if: list[Expression]) -> None:
        self.n_steps += 1 + len(shown_if) + len(self.others)
        if self.n_steps > 100 * MAX_FIELDS:
            raise ValueError("its flow is too long")
        if name in self.shown_if:  # Its block is in several branches.
            earlier_way = Expression.all_of(self.shown_if[name])
            this_way = Expression.all_of(shown_if)
            shown_if = [Expression.any_of([earlier_way, this_way])]
        self.shown_if[name] = shown_if


def _skip_is_taken(skip: Json, shown_if: list[Expression]) -> Expression:
    locator = skip.get("ChoiceLocator") or skip.get("Locator")
    test = _test(locator, skip.get("Condition"), skip.get("Value"))
    if skip.get("Condition") == "Selected":
        return Expression.all_of([test])
    # A question that was not shown has no answer, but causes no jump either.
    return Expression.all_of([*shown_if, test])


def _display_logic(part: Json) -> list[Expression]:
    return [_logic(part[key]) for key in ("DisplayLogic", "InPageDisplayLogic") if part.get(key)]


def _logic(logic: Json) -> Expression:
    """Read logic, which is made of logic sets, which are made of conditions."""
    return _joined(logic, read_part=_logic_set)


def _logic_set(logic_set: Json) -> Expression:
    return _joined(logic_set, read_part=_condition)


def _joined(logic: Json, read_part: Callable[[Json], Expression]) -> Expression:
    """Join the numbered parts. "And" binds more tightly than "Or"."""
    alternatives: list[list[Expression]] = [[]]
    numbers = filter(str.isdecimal, logic)
    for number in sorted(numbers, key=int):
        part = logic[number]
        # The key is misspelt in Qualtrics's files.
        if alternatives[-1] and (part.get("Conjuction") == "Or" or part.get("Type") == "ElseIf"):
            alternatives.append([])
        alternatives[-1].append(read_part(part))
    return Expression.any_of(Expression.all_of(parts) for parts in alternatives)


def _condition(condition: Json) -> Expression:
    logic_type = condition.get("LogicType")
    if logic_type != "Question":
        return Expression.unknown(f"it depends on {logic_type!r}, not on an answer")
    return _test(
        locator=condition.get("LeftOperand"),
        operator=condition.get("Operator"),
        value=condition.get("RightOperand"),
    )


def _test(locator: object, operator: Any, value: object) -> Expression:
    """Read a test of the answer at a locator such as q://QID1/SelectableChoice/2."""
    match = _LOCATOR.fullmatch(str(locator))
    if match:
        name, tested, *keys = [group for group in match.groups() if group]
        is_choice = tested in ("SelectableChoice", "SelectableAnswer") and keys
        if is_choice and operator in ("Selected", "NotSelected"):
            *rows, choice = keys
            is_selected = Expression.call("selected", "/".join([name, *rows]), choice)
            return is_selected if operator == "Selected" else is_selected.negated()
        if tested in ("ChoiceTextEntryValue", "ChoiceNumericEntryValue"):
            field = "/".join([name, *keys])
            if operator in _EMPTINESS:
                return Expression.call(_EMPTINESS[operator], field, "")
            if operator in _COMPARISONS:
                return Expression.call(_COMPARISONS[operator], field, value)
    return Expression.unknown(
        f"its condition {str(operator)[:30]!r} on {str(locator)[:50]!r} is not supported"
    )


def _fields(question: Json, shown_if: list[Expression]) -> list[Field]:
    name = question["QuestionID"]
    tag = str(question.get("DataExportTag", ""))
    question_type = question.get("QuestionType")
    selector = question.get("Selector")
    if question_type == "MC":
        by_choice = [_display_logic(choice) for choice in _in_order(question, "Choice").values()]
        if by_choice and all(by_choice):  # A question is not shown without any of its choices.
            shown_if = [*shown_if, Expression.any_of(map(Expression.all_of, by_choice))]
        field = Field(
            name=name,
            kind="ticks" if selector in _MULTIPLE_ANSWERS else "choice",
            headers=[tag],
            choices=_choices(question, "Choice"),
            is_ordered=selector == "NPS",
            conditions=shown_if,
        )
        return [field]
    if question_type == "TE" and selector != "FORM":
        settings = _nested(question, "Validation", "Settings")
        if settings.get("ContentType") != "ValidNumber":
            return [Field(name=name, kind="text", headers=[tag], conditions=shown_if)]
        ends = settings.get("ValidNumber") or {}
        bounds = limits(ends.get("Min"), ends.get("Max"))
        return [Field(name=name, kind="number", headers=[tag], bounds=bounds, conditions=shown_if)]
    return list(_rows(question, tag, shown_if))


def _rows(question: Json, tag: str, shown_if: list[Expression]) -> Iterator[Field]:
    """Yield a field for each statement of a matrix, each slider, or each line of another kind."""
    question_type = question.get("QuestionType")
    has_one_answer = question.get("SubSelector") not in ("MultipleAnswer", "DND")
    is_rating = question.get("Selector") in ("Likert", "Bipolar") and has_one_answer
    kinds: dict[Any, FieldKind] = {"Slider": "number", "TE": "text"}
    if is_rating:
        kinds["Matrix"] = "choice"

    options = question.get("Configuration") or {}
    row_tags = _entries(question.get("ChoiceDataExportTags"))
    for key, row in _in_order(question, "Choice").items():
        yield Field(
            name=f"{question['QuestionID']}/{key}",
            kind=kinds.get(question_type, "other"),
            headers=[f"{tag}_{row_tags.get(key, key)}", str(row_tags.get(key, "")), f"{tag}_{key}"],
            choices=_choices(question, "Answer") if is_rating else (),
            matrix="" if question_type == "TE" else tag,
            is_ordered=is_rating and question.get("Selector") == "Bipolar",
            is_matrix_row=is_rating,
            bounds=limits(options.get("CSSliderMin"), options.get("CSSliderMax")),
            conditions=shown_if + _display_logic(row) + doubts_of_row(question, key, row),
        )


def _choices(question: Json, part: str) -> list[Choice]:
    """Return the possible answers: a question's "Choice" entries, or a matrix's "Answer" ones."""
    codes = _entries(question.get("RecodeValues"))
    export_labels = _entries(question.get("VariableNaming"))
    analysed = _entries(question.get("AnalyzeChoices"))
    choices = []
    for key, entry in _in_order(question, part).items():
        labels = [export_labels.get(key), entry.get("Display")]
        choice = Choice(
            key=key,
            code=str(codes.get(key, key)),
            labels=tuple(str(label) for label in labels if label is not None),
            is_excluded=analysed.get(key) == "No",
        )
        choices.append(choice)
    return choices


def _in_order(question: Json, part: str) -> dict[str, Json]:
    entries = _entries(question.get(f"{part}s"))
    order = map(str, question.get(f"{part}Order") or entries)
    return {key: entries[key] for key in order if key in entries}


def _nested(json: Json, *keys: str) -> Json:
    """Return the object under these keys, one within the other; an empty one if it is absent."""
    for key in keys:
        json = json.get(key) or {}
    return json


def _entries(value: Any) -> dict[str, Any]:
    """Return a JSON object. One whose keys count from 0 is stored as a list, and none as false."""
    if isinstance(value, list):
        return {str(index): entry for index, entry in enumerate(value)}
    return dict(value or {})
