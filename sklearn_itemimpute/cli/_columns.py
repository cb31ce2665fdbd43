"""Tell what each column of a survey file holds, without a codebook."""

import re
from dataclasses import dataclass
from typing import Any, Literal

from sklearn_itemimpute.table._reading import is_number
from sklearn_itemimpute.table._suspects import looks_like_code

_EXPORT_COLUMN = re.compile(
    "startdate|enddate|status|ipaddress|progress|durationinseconds|finished|recordeddate|"
    "responseid|recipient(lastname|firstname|email)|external(data)?reference|userlanguage|"
    "location(latitude|longitude)|distributionchannel|qrecaptchascore|qtotalduration"
)
_EXPORT_SUFFIX = re.compile(r"(_TEXT|_DO(_\w+)?|_(First|Last).Click|_Page.Submit|_Click.Count)$")
_ID_WORDS = {"id", "pid", "respondent", "participant", "subject", "case", "row", "rownames"}
_ADMIN_WORDS = {"date", "time", "timestamp", "duration", "latitude", "longitude", "zip", "phone"}
_TEXT_WORDS = {"comment", "comments", "remark", "remarks", "note", "notes", "feedback", "name"}
_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}:\d\d"
    r"|\d{1,2}[ -][^\W\d]{3,9}[ -]\d{2,4}$|[^\W\d]{3,9} \d{1,2}, \d{4}"
)
_MAX_RATING_SPAN, _MAX_LABELS, _MAX_LABEL_LENGTH = 10, 20, 80


@dataclass(frozen=True)
class Column:
    """A column's kind. ``answers`` are its labels, or its lowest and highest rating."""

    name: str
    kind: Literal[
        "rating", "labels", "number", "ID", "date", "free text", "metadata", "empty", "constant"
    ]
    answers: tuple[Any, ...] = ()
    has_holes: bool = False


def classify_columns(frame: Any) -> list[Column]:
    """Return each column's kind."""
    usual = [name for name in frame if _EXPORT_COLUMN.fullmatch(re.sub("[^a-z]", "", name.lower()))]
    return [
        Column(name, "metadata")
        if (len(usual) > 1 and name in usual) or _EXPORT_SUFFIX.search(name)
        else _classify(name, column)
        for name, column in frame.items()
    ]


def _classify(name: str, column: Any) -> Column:
    answers = column.dropna()
    distinct, has_holes = answers.unique().tolist(), len(answers) < len(column)
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    all_differ = len(distinct) == len(column)
    if not distinct:
        return Column(name, "empty")
    if column.dtype.kind in "mM" or all(_DATE.match(str(value)) for value in distinct[:50]):
        return Column(name, "date")
    numbers = sorted(value for value in distinct if is_number(value))
    if words & _ID_WORDS and (all_differ or len(words) == 1 or "id" in words) and not has_holes:
        return Column(name, "ID")
    if not numbers:
        if words & _TEXT_WORDS or not _are_labels(distinct, len(answers), len(column)):
            return Column(name, "ID" if all_differ and " " not in str(distinct[0]) else "free text")
        return Column(
            name,
            "labels" if len(distinct) > 1 or has_holes else "constant",
            tuple(distinct),
            has_holes,
        )

    whole = all(float(value).is_integer() for value in numbers)
    if len(distinct) - len(numbers) > 5:
        return Column(name, "free text")
    if whole and all_differ and len(column) >= 10:
        return Column(name, "ID")
    # Codes such as 99 do not widen the answer format; the imputer warns of them.
    core = [
        value for value in numbers if not (looks_like_code(value) and abs(value) > 10)
    ] or numbers
    if len(core) > 1 and core[1] - core[0] > 3:
        core = core[1:] if looks_like_code(core[0]) else core
    if whole and core[-1] - core[0] <= _MAX_RATING_SPAN and max(-core[0], core[-1]) <= 11:
        return Column(name, "rating", (int(core[0]), int(core[-1])), has_holes)
    if words & _ADMIN_WORDS:
        return Column(name, "metadata")
    return Column(name, "number" if len(distinct) > 1 else "constant", (), has_holes)


def _are_labels(distinct: list[Any], n_answers: int, n_people: int) -> bool:
    short = max(len(str(value)) for value in distinct) <= _MAX_LABEL_LENGTH
    # Labels recur. Most people leave a comment box empty, and the rest write different things.
    most = 0.8 * n_answers if n_answers >= n_people / 2 else n_answers / 5
    return short and len(distinct) <= min(_MAX_LABELS, most)
