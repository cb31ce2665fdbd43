"""Read REDCap's and XLSForm's expressions. They are users' text, and are never run as code."""

import re
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

# Far beyond any real form: they stop a wrong text from exhausting the time or the stack.
MAX_LENGTH = 20_000
MAX_DEPTH = 25

_TOKEN = re.compile(
    r"\$\{[^{}]*\}"  # XLSForm's ${field}
    r"|\[[^\[\]]*\]"  # REDCap's [field]
    r"""|'[^']*'|"[^"]*"|\d+\.?\d*|\.\d+"""  # A text or a number
    r"|[A-Za-z][\w:-]*(?=\s*\()"  # A function's name
    r"|\w+|<>|[!<>=]=|&&|\|\||\S"  # A word or a symbol
)
_REDCAP_FIELD = re.compile(r"\[(?P<name>\w+)(?:\((?P<box>.+)\))?\]")
_QUOTED = re.compile("'.*'|\".*\"", re.DOTALL)
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")
_END = ""  # The token after the last.
_STRAIGHT_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d", "''\"\"")
_SPELLINGS = {"<>": "!=", "==": "=", "&&": "and", "||": "or", "div": "/"}
# From the loosest binding to the tightest.
_LEVELS = [("or",), ("and",), ("=", "!=", "<", "<=", ">", ">="), ("+", "-"), ("*", "/", "mod")]


class Expression(NamedTuple):
    """An operator or a function's name, with its operands.

    The leaves are ``"field"`` with a name, ``"value"`` with a text, and ``"unknown"`` with a
    description of what could not be read. ``"selected"`` has a field and a choice's code.
    """

    operator: str
    operands: tuple[Any, ...] = ()

    @property
    def text(self) -> str:
        """A leaf's name, text or description."""
        return self.operands[0]

    @classmethod
    def field(cls, name: str) -> "Expression":
        """Return the answer to a field."""
        return cls("field", (name,))

    @classmethod
    def value(cls, text: str) -> "Expression":
        """Return a number or a text, as it is written."""
        return cls("value", (text,))

    @classmethod
    def unknown(cls, description: str) -> "Expression":
        """Return an expression whose value nobody can tell."""
        return cls("unknown", (description,))

    @classmethod
    def unsupported(cls, what: str, name: object) -> "Expression":
        """Return the unknown condition that stands for a part of a definition that is not read."""
        return cls.unknown(f"{what} {str(name)[:40]!r} may hide them, and is not supported")

    @classmethod
    def call(cls, operator: str, field: str, value: object) -> "Expression":
        """Return an operator between a field and a value."""
        return cls(operator, (cls.field(field), cls.value(str(value))))

    @classmethod
    def all_of(cls, conditions: Iterable["Expression"]) -> "Expression":
        """Return the condition that all of these hold."""
        return cls("and", tuple(conditions))

    @classmethod
    def any_of(cls, conditions: Iterable["Expression"]) -> "Expression":
        """Return the condition that one of these holds."""
        return cls("or", tuple(conditions))

    def negated(self) -> "Expression":
        """Return the condition that this one fails."""
        return Expression("not", (self,))


def parse_expression(text: str, own_name: str = "") -> Expression:
    """Return the expression that a text spells, or an unknown one. A dot is ``own_name``."""
    try:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it has over {MAX_LENGTH:,} characters")
        parser = _ExpressionParser(text, own_name)
        expression = parser.operation(level=0, depth=0)
        parser.expect(_END)
    except ValueError as error:
        on_one_line = " ".join(text.split())
        return Expression.unknown(f"{on_one_line[:60]!r} cannot be read: {error}")
    return expression


class _ExpressionParser:
    """Recursive descent. A run of one operator becomes one node, so long sums stay shallow."""

    def __init__(self, text: str, own_name: str) -> None:
        self.own_name = own_name
        self.tokens: deque[str] = deque()
        for token in _TOKEN.findall(text.translate(_STRAIGHT_QUOTES)):
            if token[0].isalpha():
                token = token.lower()
            self.tokens.append(_SPELLINGS.get(token, token))

    def peek(self) -> str:
        return self.tokens[0] if self.tokens else _END

    def take(self) -> str:
        return self.tokens.popleft() if self.tokens else _END

    def expect(self, expected: str) -> None:
        token = self.take()
        if token != expected:
            raise ValueError(f"it has {_describe(token)} where {_describe(expected)} should be")

    def operation(self, level: int, depth: int) -> Expression:
        """Read operands that are joined by operators of this one of the ``_LEVELS``."""
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested over {MAX_DEPTH} deep")
        if level == len(_LEVELS):
            return self.operand(depth)
        operands = [self.operation(level + 1, depth)]
        operator = None
        while self.peek() in _LEVELS[level]:
            next_operator = self.take()
            right = self.operation(level + 1, depth)
            if next_operator == "-":
                next_operator = "+"
                right = Expression("negative", (right,))
            continues_run = next_operator == operator and operator in ("or", "and", "+")
            if operator and not continues_run:
                # What has been read so far becomes the left operand.
                operands = [Expression(operator, tuple(operands))]
                depth += 1
            operator = next_operator
            operands.append(right)
        if operator is None:
            return operands[0]
        return Expression(operator, tuple(operands))

    def operand(self, depth: int) -> Expression:
        token = self.take()
        if token == "(":
            inner = self.operation(level=0, depth=depth + 1)
            self.expect(")")
            return inner
        if token == "-":
            inner = self.operation(level=len(_LEVELS), depth=depth + 1)
            if inner.operator == "value":
                return Expression.value(f"-{inner.text}")
            return Expression("negative", (inner,))
        if token == ".":
            return Expression.field(self.own_name)
        if token.startswith("${"):
            name = token.removeprefix("${").removesuffix("}").strip()
            return Expression.field(name or self.own_name)
        redcap_field = _REDCAP_FIELD.fullmatch(token)
        if redcap_field:
            if redcap_field["box"]:  # One of REDCap's tick boxes, which is 1 or 0.
                return Expression.call("selected", redcap_field["name"], redcap_field["box"])
            return Expression.field(redcap_field["name"])
        if _QUOTED.fullmatch(token):
            return Expression.value(token[1:-1])
        if _NUMBER.fullmatch(token):
            return Expression.value(token)
        if token[:1].isalpha() and self.peek() == "(":
            return Expression(token, self.arguments(depth + 1))
        raise ValueError(f"it has {_describe(token)} where a value should be")

    def arguments(self, depth: int) -> tuple[Expression, ...]:
        self.expect("(")
        arguments: list[Expression] = []
        while self.peek() != ")":
            if arguments:
                self.expect(",")
            arguments.append(self.operation(level=0, depth=depth))
        self.expect(")")
        return tuple(arguments)


def _describe(token: str) -> str:
    return "its end" if token == _END else repr(token[:20])
