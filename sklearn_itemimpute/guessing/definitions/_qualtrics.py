"""Read a Qualtrics survey's .qsf file: its questions, its blocks, and its flow."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from sklearn_itemimpute.guessing.definitions._expressions import MAX_DEPTH, Expression
from sklearn_itemimpute.guessing.definitions._fields import MAX_FIELDS, Choice, Field, Kind, limits

Json = Mapping[str, Any]

_MULTIPLE_ANSWERS = {"MAVR", "MAHR", "MACOL", "MSB"}
_COMPARISONS = {
    "EqualTo": "=",
    "NotEqualTo": "!=",
    "GreaterThan": ">",
    "GreaterThanOrEqual": ">=",
    "LessThan": "<",
    "LessThanOrEqual": "<=",
}
_LOCATOR = re.compile(r"q://(\w+)/(\w+)(?:/(\w+))?(?:/(\w+))?")
_AT_RANDOM = Expression.unknown("it chooses people at random")


def qualtrics_fields(survey: Json) -> list[Field]:
    """Return the fields of the questions in the survey's flow."""
    payloads = [(x["Element"], x.get("Payload")) for x in survey["SurveyElements"]]
    questions = {x["QuestionID"]: x for kind, x in payloads if kind == "SQ"}
    blocks = {y["ID"]: y for kind, x in payloads if kind == "BL" for y in _entries(x).values()}
    flow = _Flow(questions, blocks)
    flow.follow([x for kind, x in payloads if kind == "FL"], [], 0)
    return [
        field for name, shown in flow.shown.items() for field in _fields(questions[name], shown)
    ]


class _Flow:
    """The conditions under which each question is ``shown``, and under which the survey goes on."""

    def __init__(self, questions: Mapping[str, Json], blocks: Mapping[str, Json]) -> None:
        self.questions, self.blocks, self.n_visits = questions, blocks, 0
        self.shown, self.goes_on = dict[str, list[Expression]](), list[Expression]()

    def follow(self, elements: Sequence[Json], conditions: list[Expression], depth: int) -> None:
        if depth > MAX_DEPTH:
            raise ValueError(f"its flow is nested over {MAX_DEPTH} deep")
        for element in elements:
            inner, parts = list(conditions), element.get("Flow") or []
            if element.get("Type") == "EndSurvey" and conditions:
                self.goes_on.append(_not_all(conditions))
            elif element.get("Type") == "Branch":
                inner.append(_logic(element.get("BranchLogic") or {}))
            elif element.get("Type") == "BlockRandomizer":
                inner += [_AT_RANDOM] * (int(element.get("SubSet") or len(parts)) < len(parts))
            elif element.get("ID") in self.blocks:
                self.show(self.blocks[element["ID"]], conditions)
            self.follow(parts, inner, depth + 1)

    def show(self, block: Json, conditions: list[Expression]) -> None:
        order = block.get("Options") or {}
        advanced = (order.get("Randomization") or {}).get("Advanced") or {}
        is_subset = order.get("RandomizeQuestions") == "RandomWithOnlyX"
        jumps = list[tuple[str, Expression]]()
        for element in block.get("BlockElements") or ():
            if (name := element.get("QuestionID")) not in self.questions:
                continue
            question, jumps = self.questions[name], [x for x in jumps if x[0] != name]
            shown = [*self.goes_on, *conditions, *(not_taken for _, not_taken in jumps)]
            shown += _display_logic(question)
            shown += [_AT_RANDOM] * (is_subset or name in (advanced.get("RandomSubSet") or ()))
            self.n_visits += 1 + len(shown)
            if self.n_visits > 100 * MAX_FIELDS:
                raise ValueError("its flow is too long")
            if name in self.shown:  # Its block is in several branches.
                ways = (Expression("and", tuple(x)) for x in (self.shown[name], shown))
                shown = [Expression("or", tuple(ways))]
            self.shown[name] = shown
            for skip in element.get("SkipLogic") or question.get("SkipLogic") or ():
                locator = skip.get("ChoiceLocator") or skip.get("Locator")
                test = _test(locator, skip.get("Condition"), skip.get("Value"))
                # A question that was not shown has no answer, but causes no jump either.
                taken = [test] if skip.get("Condition") == "Selected" else [*shown, test]
                if skip.get("SkipToDestination") == "ENDOFSURVEY":
                    self.goes_on.append(_not_all(taken))
                else:
                    jumps.append((skip.get("SkipToDestination"), _not_all(taken)))


def _not_all(conditions: Sequence[Expression]) -> Expression:
    return Expression("not", (Expression("and", tuple(conditions)),))


def _display_logic(part: Json) -> list[Expression]:
    return [_logic(part[key]) for key in ("DisplayLogic", "InPageDisplayLogic") if part.get(key)]


def _logic(logic: Json, depth: int = 0) -> Expression:
    """Read logic sets, or the conditions of one. "And" binds more tightly than "Or"."""
    if depth == 2:
        if logic.get("LogicType") != "Question":
            return Expression.unknown(f"it depends on {logic.get('LogicType')!r}, not on an answer")
        return _test(logic.get("LeftOperand"), logic.get("Operator"), logic.get("RightOperand"))
    alternatives: list[list[Expression]] = [[]]
    for key in sorted(filter(str.isdecimal, logic), key=int):
        part = logic[key]
        # The key is misspelt in Qualtrics's files.
        if alternatives[-1] and (part.get("Conjuction") == "Or" or part.get("Type") == "ElseIf"):
            alternatives.append([])
        alternatives[-1].append(_logic(part, depth + 1))
    return Expression("or", tuple(Expression("and", tuple(each)) for each in alternatives))


def _test(locator: Any, operator: Any, value: Any) -> Expression:
    found = _LOCATOR.fullmatch(str(locator))
    name, what, *places = [x for x in found.groups() if x] if found else ("", "")
    if (
        what in ("SelectableChoice", "SelectableAnswer")
        and places
        and operator in ("Selected", "NotSelected")
    ):
        test = Expression.call("selected", "/".join([name, *places[:-1]]), places[-1])
        return test if operator == "Selected" else Expression("not", (test,))
    if what in ("ChoiceTextEntryValue", "ChoiceNumericEntryValue"):
        if operator in ("Empty", "NotEmpty"):
            operator, value = operator.replace("Empty", "EqualTo"), ""
        if operator in _COMPARISONS:
            return Expression.call(_COMPARISONS[operator], "/".join([name, *places]), value)
    return Expression.unknown(
        f"its condition {str(operator)[:30]!r} on {str(locator)[:50]!r} is not supported"
    )


def _fields(question: Json, shown: list[Expression]) -> Iterator[Field]:
    name, tag = question["QuestionID"], str(question.get("DataExportTag", ""))
    type_, selector = question.get("QuestionType"), question.get("Selector")
    if type_ == "MC":
        kind: Kind = "ticks" if selector in _MULTIPLE_ANSWERS else "choice"
        choices = _choices(question, "Choice")
        yield Field(name, kind, [tag], choices, is_ordered=selector == "NPS", conditions=shown)
    elif type_ == "TE" and selector != "FORM":
        settings = (question.get("Validation") or {}).get("Settings") or {}
        is_number = settings.get("ContentType") == "ValidNumber"
        ends = (settings.get("ValidNumber") or {}) if is_number else {}
        bounds = limits(ends.get("Min"), ends.get("Max"))
        yield Field(name, "number" if is_number else "text", [tag], bounds=bounds, conditions=shown)
    else:
        yield from _rows(question, tag, shown)


def _rows(question: Json, tag: str, shown: list[Expression]) -> Iterator[Field]:
    """Yield a field for each statement of a matrix, each slider, or each line of another kind."""
    type_, options = question.get("QuestionType"), question.get("Configuration") or {}
    is_rating = question.get("Selector") in ("Likert", "Bipolar") and question.get(
        "SubSelector"
    ) not in ("MultipleAnswer", "DND")
    kinds: dict[Any, Kind] = {
        "Matrix": "choice" if is_rating else "other",
        "Slider": "number",
        "TE": "text",
    }
    tags = _entries(question.get("ChoiceDataExportTags"))
    is_subset = (question.get("Randomization") or {}).get("Type") == "SubSet"
    shown = shown + [_AT_RANDOM] * is_subset
    if question.get("DynamicChoices"):
        shown = [*shown, Expression.unknown("it carries rows forward from another question")]
    for key, row in _in_order(question, "Choice").items():
        yield Field(
            f"{question['QuestionID']}/{key}",
            kinds.get(type_, "other"),
            [f"{tag}_{tags.get(key, key)}", str(tags.get(key, "")), f"{tag}_{key}"],
            _choices(question, "Answer") if is_rating else (),
            matrix=tag * (type_ != "TE"),
            is_ordered=is_rating,
            bounds=limits(options.get("CSSliderMin"), options.get("CSSliderMax")),
            conditions=shown + _display_logic(row),
        )


def _choices(question: Json, part: str) -> list[Choice]:
    codes, names, analysed = (
        _entries(question.get(key)) for key in ("RecodeValues", "VariableNaming", "AnalyzeChoices")
    )
    return [
        Choice(
            key,
            str(codes.get(key, key)),
            tuple(str(x) for x in (names.get(key), choice.get("Display")) if x is not None),
            analysed.get(key) == "No",
        )
        for key, choice in _in_order(question, part).items()
    ]


def _in_order(question: Json, part: str) -> dict[str, Json]:
    entries = _entries(question.get(f"{part}s"))
    order = map(str, question.get(f"{part}Order") or entries)
    return {key: entries[key] for key in order if key in entries}


def _entries(value: Any) -> dict[str, Any]:
    """Return a JSON object. One whose keys count from 0 is stored as a list, and none as false."""
    return (
        {str(n): x for n, x in enumerate(value)} if isinstance(value, list) else dict(value or {})
    )
