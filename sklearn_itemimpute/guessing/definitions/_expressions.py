"""Read REDCap's and XLSForm's expressions. They are users' text, and are never run as code."""

import re
from typing import Any, NamedTuple

# Far beyond any real form: they stop a wrong text from exhausting the time or the stack.
MAX_LENGTH, MAX_DEPTH = 20_000, 25

_TOKEN = re.compile(
    r"""\$\{[^{}]*\}|\[[^\[\]]*\]|'[^']*'|"[^"]*"|\d+\.?\d*|\.\d+|[A-Za-z][\w:-]*(?=\s*\()|\w+"""
    r"|<>|[!<>=]=|&&|\|\||\S"
)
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

    @classmethod
    def unknown(cls, description: str) -> "Expression":
        """Return an expression whose value nobody can tell."""
        return cls("unknown", (description,))

    @classmethod
    def call(cls, operator: str, field: str, value: object) -> "Expression":
        """Return an operator between a field and a value."""
        return cls(operator, (cls("field", (field,)), cls("value", (str(value),))))


def parse_expression(text: str, own_name: str = "") -> Expression:
    """Return the expression that a text spells, or an unknown one. A dot is ``own_name``."""
    try:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"it has over {MAX_LENGTH:,} characters")
        parser = _ExpressionParser(text, own_name)
        expression = parser.operation(0, 0)
        parser.expect("")
    except ValueError as error:
        return Expression.unknown(f"{' '.join(text.split())[:60]!r} cannot be read: {error}")
    return expression


class _ExpressionParser:
    """Recursive descent. A run of one operator becomes one node, so long sums stay shallow."""

    def __init__(self, text: str, own_name: str) -> None:
        tokens = _TOKEN.findall(text.translate(_STRAIGHT_QUOTES))
        words = (x.lower() if x[0].isalpha() else x for x in reversed(tokens))
        self.tokens, self.own_name = ["", *(_SPELLINGS.get(x, x) for x in words)], own_name

    def operation(self, level: int, depth: int) -> Expression:
        if depth > MAX_DEPTH:
            raise ValueError(f"it is nested over {MAX_DEPTH} deep")
        if level == len(_LEVELS):
            return self.operand(depth)
        operands, operator = [self.operation(level + 1, depth)], ""
        while self.tokens[-1] in _LEVELS[level]:
            following = self.tokens.pop()
            right = self.operation(level + 1, depth)
            if following == "-":
                following, right = "+", Expression("negative", (right,))
            if operator and (following != operator or operator not in ("or", "and", "+")):
                operands, depth = [Expression(operator, tuple(operands))], depth + 1
            operator = following
            operands.append(right)
        return Expression(operator, tuple(operands)) if operator else operands[0]

    def operand(self, depth: int) -> Expression:
        token = self.tokens.pop() if self.tokens[-1] else ""
        if token == "(":
            inner = self.operation(0, depth + 1)
            self.expect(")")
            return inner
        if token == "-":
            inner = self.operation(len(_LEVELS), depth + 1)
            if inner.operator == "value":
                return Expression("value", (f"-{inner.operands[0]}",))
            return Expression("negative", (inner,))
        if token == "." or token.startswith("${"):
            return Expression("field", (token[2:-1].strip() or self.own_name,))
        if found := re.fullmatch(r"\[(\w+)(?:\((.+)\))?\]", token):
            if found[2]:  # One of REDCap's tick boxes, which is 1 or 0.
                return Expression.call("selected", found[1], found[2])
            return Expression("field", (found[1],))
        if re.fullmatch(r"""'.*'|".*"|\d+\.?\d*|\.\d+""", token, re.DOTALL):
            return Expression("value", (token[1:-1] if token[0] in "'\"" else token,))
        if token[:1].isalpha() and self.tokens[-1] == "(":
            return Expression(token, self.arguments(depth + 1))
        raise ValueError(
            f"it has {repr(token[:20]) if token else 'its end'} where a value should be"
        )

    def arguments(self, depth: int) -> tuple[Expression, ...]:
        self.expect("(")
        arguments: list[Expression] = []
        while self.tokens[-1] != ")":
            if arguments:
                self.expect(",")
            arguments.append(self.operation(0, depth))
        self.expect(")")
        return tuple(arguments)

    def expect(self, token: str) -> None:
        if self.tokens[-1] != token:
            found = repr(self.tokens[-1][:20]) if self.tokens[-1] else "its end"
            raise ValueError(
                f"it has {found} where {repr(token) if token else 'its end'} should be"
            )
        self.tokens.pop()
