"""Read a model formula such as ``y ~ x * w``. It is a user's text, and is never run as code."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NoReturn

# Far beyond any real model: they stop a wrong text from exhausting the time or the stack.
_MAX_LENGTH, _MAX_DEPTH, _MAX_TERMS, _MAX_POWER = 5000, 20, 200, 4

_NAME = r"[^\W\d][\w.]*"
_TOKEN = re.compile(rf"`[^`]+`|{_NAME}|\d[\w.]*|\*\*|\S")
_SUPPORTED = (
    "A formula may have names, + - * : and brackets, I(x**2), log(x), C(x), lag(x), "
    "(1 + x | group), and Surv(time, event) as its outcome. Put other names in `backticks`."
)


@dataclass(frozen=True)
class Factor:
    """A column or a scale: lagged so many times, then logged, then raised to a power."""

    name: str
    lag: int = 0
    is_logged: bool = False
    power: int = 1
    is_categorical: bool = False

    def __str__(self) -> str:
        text = "lag(" * self.lag + quoted(self.name) + ")" * self.lag
        text = f"log({text})" if self.is_logged else text
        text = f"I({text} ** {self.power})" if self.power > 1 else text
        return f"C({text})" if self.is_categorical else text

    @property
    def is_curve(self) -> bool:
        """Whether it is a logarithm or a power."""
        return self.is_logged or self.power > 1


# A product of factors. The empty one is the intercept.
Term = tuple[Factor, ...]


@dataclass(frozen=True)
class Formula:
    """A regression. With an ``event`` it is a Cox model, and its ``outcome`` is the time."""

    outcome: Factor
    terms: tuple[Term, ...]
    event: Factor | None = None
    random_terms: tuple[Term, ...] = ()
    group: str | None = None

    def __str__(self) -> str:
        left = f"Surv({self.outcome}, {self.event})" if self.event else str(self.outcome)
        right = _sum_text(self.terms) if not self.event else _sum_text(((), *self.terms))
        if self.group is not None:
            start = "1 + " if () in self.random_terms and len(self.random_terms) > 1 else ""
            right += f" + ({start}{_sum_text(self.random_terms)} | {quoted(self.group)})"
        return f"{left} ~ {right}"

    @property
    def predictors(self) -> list[Factor]:
        """The distinct factors of the right side."""
        return list(dict.fromkeys(x for term in self.terms + self.random_terms for x in term))

    @property
    def factors(self) -> list[Factor]:
        """The outcome, any event, and the predictors."""
        return [self.outcome, *filter(None, [self.event]), *self.predictors]

    @property
    def names(self) -> list[str]:
        """The distinct names in ``factors``."""
        return list(dict.fromkeys(factor.name for factor in self.factors))

    def nonlinear_terms(self, separate: Collection[str]) -> list[Term]:
        """Return the products and curves that are not linear within the ``separate`` groups."""
        found = []
        for term in self.terms:
            rest = [factor for factor in term if factor.name not in separate]
            if len(rest) > 1 or any(factor.is_curve for factor in rest):
                found.append(term)
        return found

    def is_linear(self, separate: Collection[str]) -> bool:
        """Say whether a linear model within each of the ``separate`` columns' groups holds it."""
        has_slopes = any(x.name not in separate for term in self.random_terms for x in term)
        is_bent = self.outcome.is_curve or self.event or self.nonlinear_terms(separate)
        return not (is_bent or has_slopes)


def quoted(name: str) -> str:
    """Return a name as a formula must spell it."""
    return name if re.fullmatch(_NAME, name) else f"`{name}`"


def term_text(term: Term) -> str:
    """Return a term as a formula spells it."""
    return ":".join(map(str, term)) or "1"


def distinct_terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Return the terms without repeats, those with fewer factors first."""
    first: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return tuple(sorted(first.values(), key=len))


def parse_formula(text: object) -> Formula:
    """Return the formula that a text spells."""
    if not isinstance(text, str):
        raise TypeError(f"A formula is a text, such as 'y ~ x * w'; got {text!r}.")
    if len(text) > _MAX_LENGTH:
        raise ValueError(f"A formula has {len(text)} characters, and the limit is {_MAX_LENGTH}.")
    return _parsed(text)


@lru_cache
def _parsed(text: str) -> Formula:
    return _FormulaParser(text).formula()


def _sum_text(terms: tuple[Term, ...]) -> str:
    parts = ["0"] * (() not in terms) + [term_text(term) for term in terms if term]
    return " + ".join(parts) or "1"


class _FormulaParser:
    """Recursive descent, with a method for each level: sum, product, interaction, factor."""

    def __init__(self, text: str) -> None:
        self.text, self.tokens = text, ["", *reversed(_TOKEN.findall(text))]
        self.random: list[tuple[tuple[Term, ...], str]] = []

    def formula(self) -> Formula:
        if "~" not in self.tokens:
            self.fail("it has no ~ between the outcome and the predictors")
        event = None
        if self.tokens[-2:] == ["(", "Surv"]:
            del self.tokens[-2:]
            outcome, _, event, _ = self.name(), self.expect(","), self.name(), self.expect(")")
        else:
            outcome = self.factor(0)
        self.expect("~")
        terms = self.sum(0, [()])
        self.expect("")
        if len(self.random) > 1 or (event and self.random):
            self.fail("it has more random terms than are supported: one, and none in a Cox model")
        terms = tuple(filter(None, terms)) if event else terms
        if not terms:
            self.fail("it has no predictors")
        formula = Formula(outcome, terms, event, *(self.random[0] if self.random else ()))
        if outcome.lag or any(x.name == outcome.name and not x.lag for x in formula.predictors):
            self.fail(f"its outcome {outcome.name!r} is lagged, or is also a predictor")
        return formula

    def sum(self, depth: int, start: list[Term]) -> tuple[Term, ...]:
        terms, sign = start, self.take("-") or "+"
        while sign:
            if number := self.take("0") or self.take("1"):
                new: list[Term] = [()]
                sign = "+" if (number == "1") == (sign == "+") else "-"
            elif depth == 0 and sign == "+" and self.has_random_term():
                self.expect("(")
                slopes, _, group, _ = (
                    self.sum(1, [()]),
                    self.expect("|"),
                    self.name(),
                    self.expect(")"),
                )
                new = []
                self.random.append((slopes, group.name))
                if not slopes:
                    self.fail("its random term is empty")
            else:
                new = self.product(depth)
            dropped = list(map(set, new))
            terms = terms + new if sign == "+" else [x for x in terms if set(x) not in dropped]
            terms, sign = self.limited(terms), self.take("+") or self.take("-")
        return tuple(terms)

    def has_random_term(self) -> bool:
        depth = 0
        for token in reversed(self.tokens):
            depth += (token == "(") - (token == ")")
            if depth == 0 or token == "|":
                break
        return depth == 1 and token == "|"

    def product(self, depth: int) -> list[Term]:
        terms = self.interaction(depth)
        while self.take("*"):
            others = self.interaction(depth)
            terms = self.limited([*terms, *others, *(x + y for x in terms for y in others)])
        return terms

    def interaction(self, depth: int) -> list[Term]:
        terms = self.bracket(depth)
        while self.take(":"):
            others = self.bracket(depth)
            terms = self.limited([x + y for x in terms for y in others])
        return terms

    def bracket(self, depth: int) -> list[Term]:
        if not self.take("("):
            return [(self.factor(depth),)]
        terms = self.sum(self.deeper(depth), [])
        self.expect(")")
        return list(terms)

    def factor(self, depth: int) -> Factor:
        plain = self.name()
        if not self.take("("):
            return plain
        function = plain.name.removeprefix("np.")
        if function not in ("I", "log", "C", "lag"):
            self.fail(f"{plain.name}() is not supported")
        inner = self.factor(self.deeper(depth))
        if function == "lag":
            result = replace(inner, lag=inner.lag + 1)
        elif inner.is_categorical or inner.power > 1 or (inner.is_logged and function == "log"):
            self.fail(f"{function}() of {inner} is not supported")
        elif function == "I":
            if not (self.take("**") or self.take("^")):
                self.fail("I() holds only a power. Write a product as x:w, and centre with assign")
            if (power := self.tokens.pop()) not in map(str, range(2, _MAX_POWER + 1)):
                self.fail(f"a power must be a whole number from 2 to {_MAX_POWER}")
            result = replace(inner, power=int(power))
        elif function == "log":
            result = replace(inner, is_logged=True)
        else:
            result = replace(inner, is_categorical=True)
        self.expect(")")
        return result

    def name(self) -> Factor:
        token = self.tokens[-1]
        if not (re.fullmatch(_NAME, token) or (token.startswith("`") and len(token) > 2)):
            self.fail_here("a name")
        return Factor(self.tokens.pop().strip("`"))

    def take(self, token: str) -> str:
        return self.tokens.pop() if self.tokens[-1] == token else ""

    def expect(self, token: str) -> str:
        if self.tokens[-1] != token:
            self.fail_here(repr(token) if token else "the end")
        return self.tokens.pop()

    def deeper(self, depth: int) -> int:
        if depth >= _MAX_DEPTH:
            self.fail(f"its brackets are nested over {_MAX_DEPTH} deep")
        return depth + 1

    def limited(self, terms: list[Term]) -> list[Term]:
        if len(distinct := distinct_terms(terms)) > _MAX_TERMS:
            self.fail(f"it has over {_MAX_TERMS} terms")
        return list(distinct)

    def fail_here(self, expected: str) -> NoReturn:
        found = repr(self.tokens[-1]) if self.tokens[-1] else "its end"
        self.fail(f"it has {found} where {expected} should be")

    def fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 200 else f"{self.text[:200]}..."
        raise ValueError(f"The formula {shown!r} cannot be used: {problem}. {_SUPPORTED}")
