"""The conditions of a skip rule, as ``applies_if`` spells them."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn_itemimpute._utils import as_number, is_number, plain_number

# The rule of an item whose blanks all stay blank.
ANSWERED = "answered"
LIST_KEYS = ("in", "not", "ticked", "not_ticked")
LIMIT_KEYS = ("min", "max", "above", "below")


@dataclass(frozen=True)
class Condition:
    """What the answer to a filter question must be. It has to pass all the ``tests``."""

    tests: Mapping[str, Any]

    @classmethod
    def from_field(cls, given: Sequence[Any] | Mapping[str, Any]) -> "Condition":
        """Read a list of answers, or a mapping of tests."""
        return cls(given if isinstance(given, Mapping) else {"in": given})

    def __str__(self) -> str:
        return repr(self.as_field())

    def as_field(self) -> Any:
        """Return the shortest spelling."""
        if list(self.tests) == ["in"]:
            return list(self.tests["in"])
        return dict(self.tests)

    @property
    def admits_blank(self) -> bool:
        """Whether a filter question that was left blank passes."""
        return bool(self.tests.get("blank"))

    @property
    def numbers(self) -> list[float]:
        """The numbers at which passing may turn into failing."""
        values = [value for key in LIST_KEYS for value in self.tests.get(key, ())]
        values += [self.tests[key] for key in LIMIT_KEYS if key in self.tests]
        return [value for value in values if is_number(value) and math.isfinite(value)]

    def admits(self, answer: Any) -> bool:
        """Say whether an answer passes."""
        tests = self.tests
        if self.admits_blank and len(tests) == 1:
            return False
        if any(key in tests for key in LIMIT_KEYS):
            number = as_number(answer)
            is_within_limits = (
                number is not None
                and tests.get("min", -math.inf) <= number <= tests.get("max", math.inf)
                and tests.get("above", -math.inf) < number < tests.get("below", math.inf)
            )
            if not is_within_limits:
                return False
        return (
            is_code(answer, tests.get("in", [answer]))
            and not is_code(answer, tests.get("not", ()))
            and all(is_ticked(option, answer) for option in tests.get("ticked", ()))
            and not any(is_ticked(option, answer) for option in tests.get("not_ticked", ()))
        )


def is_code(label: Any, codes: Collection[Any]) -> bool:
    """Say whether an answer is one of the codes, with either of the two stored as text."""
    if label in codes:
        return True
    if isinstance(label, str):
        number = as_number(label)
        return label in map(str, codes) or (number is not None and number in codes)
    return is_number(label) and math.isfinite(label) and str(plain_number(label)) in codes


def is_ticked(option: Any, cell: Any) -> bool:
    """Say whether a cell that lists ticked boxes has this one, between spaces, commas or ;."""
    text = str(plain_number(cell) if isinstance(cell, float) else cell)
    return bool(re.search(rf"(?<![^\s,;]){re.escape(str(option))}(?![^\s,;])", text))


def alternatives_of(rule: Any) -> list[Mapping[Any, Any]]:
    """Return a rule's alternatives, each a mapping from filter question to condition."""
    if rule == ANSWERED:
        return []
    return rule if isinstance(rule, list) else [rule]
