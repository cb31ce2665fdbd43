"""The parts of a .qsf file that are known, and a doubt for any other, which may hide a question."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from sklearn_itemimpute.guessing.definitions._expressions import Expression

Json = Mapping[str, Any]

# Each list has what the reader follows, and what only changes how a question looks.
# Beside questions, blocks and the flow: options, counts, scoring, notes, links and quota groups.
_ELEMENTS = [
    "SQ",
    "BL",
    "FL",
    "SO",
    "QC",
    "RS",
    "SCO",
    "STAT",
    "PROJ",
    "NT",
    "PL",
    "TR",
    "QG",
    "QGO",
]
_FLOW_ELEMENTS = [
    "Root",
    "Block",
    "Standard",
    "Default",
    "Group",
    "Branch",
    "BlockRandomizer",
    "EndSurvey",
    "EmbeddedData",
    "WebService",
]
_BLOCK_OPTIONS = [
    "RandomizeQuestions",
    "Randomization",
    "BlockLocking",
    "BlockVisibility",
    "NextButton",
    "PreviousButton",
    "nextButtonMID",
    "previousButtonMID",
    "nextButtonLibraryID",
    "previousButtonLibraryID",
    "Looping",
    "LoopingOptions",
]
_QUESTION_OPTIONS = [
    "QuestionID",
    "DataExportTag",
    "QuestionType",
    "Selector",
    "SubSelector",
    "QuestionText",
    "QuestionText_Unsafe",
    "QuestionDescription",
    "Configuration",
    "Validation",
    "Language",
    "DataVisibility",
    "SearchSource",
    "Choices",
    "ChoiceOrder",
    "Answers",
    "AnswerOrder",
    "AnswerColumns",
    "NextChoiceId",
    "NextAnswerId",
    "Labels",
    "RecodeValues",
    "VariableNaming",
    "AnalyzeChoices",
    "ChoiceDataExportTags",
    "DefaultChoices",
    "GradingData",
    "Graphics",
    "GraphicsDescription",
    "Files",
    "FilesDescription",
    "ColumnLabels",
    "ColumnSubQuestion",
    "DisplayLogic",
    "InPageDisplayLogic",
    "SkipLogic",
    "Randomization",
    "AnswerRandomization",
    "QuestionJS",
]
_ROW_OPTIONS = [
    "Display",
    "DisplayLogic",
    "InPageDisplayLogic",
    "ExclusiveAnswer",
    "Image",
    "TextEntry",
    "TextEntryLength",
    "TextEntrySize",
    "TextEntryForceResponse",
    "TextEntryValidation",
    "InputHeight",
    "InputWidth",
]
# These show every question or row, in some order.
_ORDERS = ["false", "None", "All", "RandomizeAll", "RandomWithXPerPage", "ScaleReversal"]
_ADVANCED_ORDERS = [
    "FixedOrder",
    "RandomizeAll",
    "QuestionsPerPage",
    "ScaleReversal",
    "TotalRandSubset",
    "RandomSubSet",
    "Undisplayed",
]

_COMMENT = re.compile(r"/\*.*?(\*/|$)|//[^\n]*", re.DOTALL)
# What a script holds before anyone writes in it, and the commands that only take Back away.
_IDLE_SCRIPT = re.compile(
    r"Qualtrics\.SurveyEngine\.addOn\w+|this\.(hide|disable)PreviousButton|function|[\s(){};]"
)
AT_RANDOM = Expression.unknown("it chooses people at random")


def doubts_of_element(element: Json, names: Collection[str]) -> list[Expression]:
    """Return the doubts that a survey's element casts on a question of these IDs.

    They are its own and its block's.
    """
    if element["Element"] != "QO":
        return _unknown([element["Element"]], _ELEMENTS, "the survey's element")
    quota = element.get("Payload") or {}
    action = quota.get("QuotaAction")
    target = quota.get("ActionElement")
    spares_question = action in ("DontDisplayQuestion", "DontDisplayBlock") and target
    if action == "ForBranching" or (spares_question and target not in names):
        return []
    return [Expression.unknown("a quota may have hidden them, or ended the survey")]


def doubts_of_flow_element(element: Json) -> list[Expression]:
    """Return a doubt for a kind of flow element that is not followed."""
    return _unknown([element.get("Type")], _FLOW_ELEMENTS, "the flow's element")


def doubts_of_block(block: Json, question_id: str) -> list[Expression]:
    """Return the doubts that a block's options cast on one of its questions."""
    options = block.get("Options") or {}
    doubts = _unknown(_keys_in_use(options), _BLOCK_OPTIONS, "the block's option")
    settings = options.get("Randomization") or {}
    return doubts + _doubts_of_order(options.get("RandomizeQuestions"), settings, question_id)


def doubts_of_page(questions: Iterable[Json]) -> list[Expression]:
    """Return a doubt if a question has a script, which can hide any other on its page."""
    for question in questions:
        script = _COMMENT.sub("", str(question.get("QuestionJS") or ""))
        if _IDLE_SCRIPT.sub("", script):
            return [Expression.unknown("their page has JavaScript, which may hide them")]
    return []


def doubts_of_question(question: Json) -> list[Expression]:
    """Return a doubt for each option that is not followed, such as choices carried forward."""
    return _unknown(_keys_in_use(question), _QUESTION_OPTIONS, "the question's option")


def doubts_of_row(question: Json, key: str, row: Json) -> list[Expression]:
    """Return the doubts about one row of a matrix, or one of several sliders."""
    doubts = _unknown(_keys_in_use(row), _ROW_OPTIONS, "the row's option")
    settings = question.get("Randomization") or {}
    if isinstance(settings, str):
        settings = {"Type": settings}
    return doubts + _doubts_of_order(settings.get("Type"), settings, key)


def _doubts_of_order(kind: object, settings: Json, key: str) -> list[Expression]:
    """Return the doubts that a randomisation casts on one question or row."""
    if not kind or kind in _ORDERS:
        return []
    if kind in ("RandomWithOnlyX", "SubSet"):
        return [AT_RANDOM]
    if kind != "Advanced":
        return _unknown([kind], (), "the randomisation")
    advanced = settings.get("Advanced") or {}
    if key in map(str, advanced.get("Undisplayed") or ()):
        return [Expression.unknown("the advanced randomisation does not display them")]
    if key in map(str, advanced.get("RandomSubSet") or ()):
        return [AT_RANDOM]
    return _unknown(_keys_in_use(advanced), _ADVANCED_ORDERS, "the randomisation's option")


def _keys_in_use(options: Json) -> list[str]:
    return [key for key, value in options.items() if value]


def _unknown(given: Iterable[object], known: Collection[str], what: str) -> list[Expression]:
    return [Expression.unsupported(what, name) for name in given if name not in known]
