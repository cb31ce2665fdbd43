"""Find a definition's fields among an export's columns, which may hold codes or labels."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sklearn_itemimpute._utils import is_number
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing.definitions import Choice, Field, as_code, plain_text

_REPEAT_NUMBER = re.compile(r" \(\d+\)$")


@dataclass(eq=False)
class Question:
    """A definition's field in an export.

    Attributes
    ----------
    column : Column or None
        Its column, from which the rules remove the missing codes.
    as_read : Column or None
        That column as it was read, with its missing codes.
    boxes : dict
        The column of each tick box, by the choice's key.
    answers : dict
        The column's spelling of each choice.
    """

    field: Field
    column: Column | None
    as_read: Column | None
    boxes: dict[str, Column]
    answers: dict[Choice, Any]

    def choice(self, key: str) -> Choice | None:
        """Return the choice that an expression names."""
        for choice in self.field.choices:
            if as_code(choice.key) == as_code(key):
                return choice
        return None


class _FreeColumns:
    """An export's columns, each of which one field can take."""

    def __init__(self, columns: Sequence[Column], fields: Sequence[Field]) -> None:
        self.by_name = {str(column.name): column for column in columns}
        self.by_plain_text: dict[str, list[Column]] = defaultdict(list)
        field_names = {field.headers[0] for field in fields}
        for column in columns:
            # A column that has a field's very name is that field's, and no other's.
            if column.name not in field_names:
                header = _REPEAT_NUMBER.sub("", str(column.name))
                self.by_plain_text[plain_text(header)].append(column)
        self.taken: set[Column] = set()

    def take(self, headers: Sequence[str]) -> Column | None:
        """Take the column named exactly as the first header, or else one that reads like any."""
        candidates = []
        if headers[0] in self.by_name:
            candidates.append(self.by_name[headers[0]])
        for header in headers:
            if header:
                candidates += self.by_plain_text.get(plain_text(header), [])
        for column in candidates:
            if column not in self.taken:
                self.taken.add(column)
                return column
        return None


def match_fields(fields: Sequence[Field], columns: Sequence[Column]) -> dict[str, Question]:
    """Return the fields by name. Of columns with one label, each goes to the next such field."""
    free = _FreeColumns(columns, fields)
    questions = {}
    for field in fields:
        column = free.take(field.headers)
        question = Question(field=field, column=column, as_read=None, boxes={}, answers={})
        if column:
            question.as_read = replace(column)
            question.answers = _spell_choices(field, column)
        if field.kind == "ticks":
            for choice in field.choices:
                box = free.take(_box_headers(field, choice))
                if box:
                    question.boxes[choice.key] = box
        questions[field.name] = question
    return questions


def _box_headers(field: Field, choice: Choice) -> list[str]:
    """Return what an export may call the column of one tick box."""
    redcap_code = re.sub("[^a-z0-9]", "_", choice.code.lower())
    box_headers = [f"{field.headers[0]}___{redcap_code}"]
    for header in field.headers:
        box_headers += [header + separator + choice.code for separator in "/._"]
        for label in choice.labels:
            box_headers += [f"{header} (choice={label})", f"{header}/{label}"]
    return box_headers


def _spell_choices(field: Field, column: Column) -> dict[Choice, Any]:
    """Take the codes, or the labels in one language, whichever explain most of the cells."""
    spellings = [[choice.code for choice in field.choices]]
    n_languages = max((len(choice.labels) for choice in field.choices), default=0)
    for language in range(n_languages):
        spellings.append([choice.label_in(language) for choice in field.choices])

    counts = dict(zip(column.answers, column.counts, strict=True))
    answer_with = {as_code(answer): answer for answer in column.answers}

    def n_cells_explained(texts: list[str]) -> int:
        if field.kind == "ticks":
            explained = [cell for cell in counts if any(text in str(cell) for text in texts)]
        else:
            codes = {as_code(text) for text in texts}
            explained = [answer_with[code] for code in codes if code in answer_with]
        return sum(counts[answer] for answer in explained)

    texts = max(spellings, key=n_cells_explained)
    codes = [as_code(text) for text in texts]
    has_numbers = column.is_numeric or any(is_number(answer_with.get(code)) for code in codes)
    answers = {}
    for choice, text, code in zip(field.choices, texts, codes, strict=True):
        if code in answer_with:
            answers[choice] = answer_with[code]
        elif has_numbers and is_number(code):  # Nobody chose it, so it is spelt like the others.
            answers[choice] = code
        else:
            answers[choice] = text
    return answers
