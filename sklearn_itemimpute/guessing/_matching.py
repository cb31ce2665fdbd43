"""Find a definition's fields among an export's columns, which may hold codes or labels."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sklearn_itemimpute._utils import is_number
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing.definitions import Choice, Field, as_code, plain_text

_REPEAT_NUMBER = re.compile(r" \(\d+\)$")


@dataclass(eq=False)
class Question:
    """A field in an export: its own ``column``, and one per tick box by the choice's key.

    ``answers`` has the column's spelling of each choice, and ``cells`` the column as it was read.
    """

    field: Field
    column: Column | None
    cells: Column | None
    boxes: dict[str, Column]
    answers: dict[Choice, Any]

    def choice(self, key: str) -> Choice | None:
        """Return the choice that an expression names."""
        return next((x for x in self.field.choices if as_code(x.key) == as_code(key)), None)


def match_fields(fields: Sequence[Field], columns: Sequence[Column]) -> dict[str, Question]:
    """Return the fields by name. Of columns with one label, each goes to the next such field."""
    free = defaultdict(list)
    for column in columns:
        free[plain_text(_REPEAT_NUMBER.sub("", str(column.name)))].append(column)
    by_name, taken = {str(column.name): column for column in columns}, set[Column]()
    names = {each.headers[0] for each in fields}

    def take(headers: Sequence[str]) -> Column | None:
        alike = (x for text in headers if text for x in free.get(plain_text(text), ()))
        own = [by_name[headers[0]]] if headers[0] in by_name else []
        # A column that has another field's very name is that field's.
        found = [x for x in [*own, *(x for x in alike if x.name not in names)] if x not in taken]
        taken.update(found[:1])
        return found[0] if found else None

    questions = {}
    for each in fields:
        own, ticks = take(each.headers), each.choices if each.kind == "ticks" else ()
        boxes = {x.key: box for x in ticks if (box := take(list(_box_headers(each, x))))}
        answers = _spell_choices(each, own) if own else {}
        questions[each.name] = Question(each, own, own and replace(own), boxes, answers)
    return questions


def _box_headers(ticks: Field, choice: Choice) -> Iterator[str]:
    yield f"{ticks.headers[0]}___{re.sub('[^a-z0-9]', '_', choice.code.lower())}"
    for header in ticks.headers:
        yield from (header + mark + choice.code for mark in "/._")
        for label in choice.labels:
            yield from (f"{header} (choice={label})", f"{header}/{label}")


def _spell_choices(field: Field, column: Column) -> dict[Choice, Any]:
    """Take the codes, or the labels in one language, whichever explain most of the cells."""
    choices, counts = field.choices, dict(zip(column.answers, column.counts, strict=True))
    n_languages = max((len(x.labels) for x in choices), default=0)
    spellings = [[x.code for x in choices]] + [
        [(x.labels or [x.code])[min(number, max(len(x.labels) - 1, 0))] for x in choices]
        for number in range(n_languages)
    ]
    cells = {as_code(answer): answer for answer in column.answers}

    def n_explained(texts: list[str]) -> int:
        if field.kind == "ticks":
            return sum(n for cell, n in counts.items() if any(x in str(cell) for x in texts))
        return sum(counts[cells[code]] for code in cells.keys() & set(map(as_code, texts)))

    answers, texts = {}, max(spellings, key=n_explained)
    has_numbers = column.is_numeric or any(is_number(cells.get(as_code(x))) for x in texts)
    for choice, text in zip(choices, texts, strict=True):
        unused = text if isinstance(code := as_code(text), str) or not has_numbers else code
        answers[choice] = cells.get(code, unused)
    return answers
