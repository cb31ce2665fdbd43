"""Read a model formula such as ``y ~ x * w``. It is a user's text, and is never run as code."""

import re
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NoReturn

# Far beyond any real model: they stop a wrong text from exhausting the time or the stack.
_MAX_LENGTH = 5000
_MAX_DEPTH = 20
_MAX_TERMS = 200
_MAX_POWER = 4

_NAME = r"[^\W\d][\w.]*"
_TEXT = "\"[^\"]*\"|'[^']*'"
_TOKEN = re.compile(rf"`[^`]+`|{_TEXT}|{_NAME}|\d[\w.]*|\*\*|\S")
# The token that follows the last one.
_END = ""
_SUPPORTED = (
    "A formula may have names, + - * : and brackets, I(x**2), log(x), C(x), C(x, 'reference'), "
    "lag(x), baseline(x), (1 + x | group), and Surv(time, event) as its outcome. Put other names "
    "in `backticks`."
)


@dataclass(frozen=True)
class Factor:
    """A column or a scale: at the first wave or lagged so many times, then logged, then raised.

    ``has_ordered_labels`` marks an item whose labels are categories here, and not scores.
    """

    name: str
    lag: int = 0
    is_logged: bool = False
    power: int = 1
    is_categorical: bool = False
    is_baseline: bool = False
    has_ordered_labels: bool = False

    def __str__(self) -> str:
        text = "lag(" * self.lag + quoted(self.name) + ")" * self.lag
        if self.is_baseline:
            text = f"baseline({text})"
        if self.is_logged:
            text = f"log({text})"
        if self.power > 1:
            text = f"I({text} ** {self.power})"
        if self.is_categorical:
            text = f"C({text})"
        return text

    @property
    def is_curve(self) -> bool:
        """Whether it is a logarithm or a power."""
        return self.is_logged or self.power > 1

    @property
    def is_earlier(self) -> bool:
        """Whether its value is from another of the person's waves."""
        return self.is_baseline or self.lag > 0

    @property
    def variable(self) -> "Factor":
        """What it is a function of, such as ``lag(x)`` for ``I(lag(x) ** 2)``."""
        return Factor(self.name, lag=self.lag, is_baseline=self.is_baseline)


# A product of factors.
Term = tuple[Factor, ...]
_INTERCEPT: Term = ()


@dataclass(frozen=True)
class Formula:
    """A regression. With an ``event`` it is a Cox model, and its ``outcome`` is the time.

    ``references`` has the variables whose reference level is given, each with that level's text.
    """

    outcome: Factor
    terms: tuple[Term, ...]
    event: Factor | None = None
    random_terms: tuple[Term, ...] = ()
    group: str | None = None
    references: tuple[tuple[Factor, str], ...] = field(default=(), compare=False)

    def __str__(self) -> str:
        if self.event:
            left = f"Surv({self.outcome}, {self.event})"
            # A Cox model never has an intercept, so its text needs no "0 +".
            right = _sum_text((_INTERCEPT, *self.terms))
        else:
            left = str(self.outcome)
            right = _sum_text(self.terms)
        if self.group is not None:
            random = _sum_text(self.random_terms)
            if _INTERCEPT in self.random_terms and len(self.random_terms) > 1:
                random = f"1 + {random}"
            right += f" + ({random} | {quoted(self.group)})"
        return f"{left} ~ {right}"

    @property
    def predictors(self) -> list[Factor]:
        """The distinct factors of the right side."""
        factors = (factor for term in self.terms + self.random_terms for factor in term)
        return list(dict.fromkeys(factors))

    @property
    def factors(self) -> list[Factor]:
        """The outcome, any event, and the predictors."""
        if self.event:
            return [self.outcome, self.event, *self.predictors]
        return [self.outcome, *self.predictors]

    @property
    def names(self) -> list[str]:
        """The distinct names in ``factors``."""
        return list(dict.fromkeys(factor.name for factor in self.factors))

    @property
    def reads_earlier_waves(self) -> bool:
        """Whether it has a lag or a baseline."""
        return any(factor.is_earlier for factor in self.predictors)

    @property
    def adjusts_for_baseline(self) -> bool:
        """Whether the outcome's own baseline is a predictor, which at the first wave it equals."""
        name = self.outcome.name
        return any(factor.is_baseline and factor.name == name for factor in self.predictors)

    def with_predictors(self, change: Callable[[Factor], Factor]) -> "Formula":
        """Return the formula with each factor of the right side changed."""
        terms = tuple(tuple(map(change, term)) for term in self.terms)
        random_terms = tuple(tuple(map(change, term)) for term in self.random_terms)
        return replace(self, terms=terms, random_terms=random_terms)

    def nonlinear_terms(self, separate: Collection[str]) -> list[Term]:
        """Return the products and curves that are not linear within the ``separate`` groups."""
        nonlinear = []
        for term in self.terms:
            varying = [factor for factor in term if factor.name not in separate]
            if len(varying) > 1 or any(factor.is_curve for factor in varying):
                nonlinear.append(term)
        return nonlinear

    def is_linear(self, separate: Collection[str]) -> bool:
        """Say whether a linear model within each of the ``separate`` columns' groups holds it."""
        random_factors = [factor for term in self.random_terms for factor in term]
        has_random_slopes = any(factor.name not in separate for factor in random_factors)
        is_nonlinear = self.outcome.is_curve or self.event or self.nonlinear_terms(separate)
        return not (is_nonlinear or has_random_slopes)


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
    parts = [term_text(term) for term in terms if term != _INTERCEPT]
    if _INTERCEPT not in terms:
        parts.insert(0, "0")
    return " + ".join(parts) or "1"


def _interactions(left: list[Term], right: list[Term]) -> list[Term]:
    """Return the product of each left term with each right term."""
    return [first + second for first in left for second in right]


class _FormulaParser:
    """Recursive descent, with a method for each level: sum, product, interaction, factor."""

    def __init__(self, text: str) -> None:
        self.text = text
        # The tokens still to be read, as a stack: the next one is the last.
        self.tokens = [_END, *reversed(_TOKEN.findall(text))]
        # The terms and the group of each (terms | group).
        self.random: list[tuple[tuple[Term, ...], str]] = []
        self.references: dict[Factor, str] = {}

    def formula(self) -> Formula:
        if "~" not in self.tokens:
            self.fail("it has no ~ between the outcome and the predictors")
        outcome, event = self.left_side()
        self.expect("~")
        terms = self.sum(0, [_INTERCEPT])
        self.expect(_END)
        if len(self.random) > 1 or (event and self.random):
            self.fail("it has more random terms than are supported: one, and none in a Cox model")
        if event:
            terms = tuple(term for term in terms if term != _INTERCEPT)
        if not terms:
            self.fail("it has no predictors")
        formula = Formula(outcome, terms, event, references=tuple(self.references.items()))
        if self.random:
            random_terms, group = self.random[0]
            formula = replace(formula, random_terms=random_terms, group=group)
        of_same_wave = [factor.name for factor in formula.predictors if not factor.is_earlier]
        if outcome.is_earlier or outcome.name in of_same_wave:
            self.fail(f"its outcome {outcome.name!r} is lagged, or is also a predictor")
        return formula

    def left_side(self) -> tuple[Factor, Factor | None]:
        """Read the outcome and, in ``Surv(time, event)``, the event."""
        if self.tokens[-2:] != ["(", "Surv"]:
            return self.factor(0), None
        self.expect("Surv")
        self.expect("(")
        time = self.name()
        self.expect(",")
        event = self.name()
        self.expect(")")
        return time, event

    def sum(self, depth: int, start: list[Term]) -> tuple[Term, ...]:
        """Read terms with signs between them, adding them to ``start`` or dropping them from it."""
        terms = start
        sign: str | None = self.take("-") or "+"
        while sign:
            adds = sign == "+"
            if self.take("1"):
                new = [_INTERCEPT]
            elif self.take("0"):  # "+ 0" is "- 1", and "- 0" is "+ 1".
                new = [_INTERCEPT]
                adds = not adds
            elif depth == 0 and adds and self.is_at_random_term():
                self.random.append(self.random_term())
                new = []
            else:
                new = self.product(depth)
            if adds:
                terms = terms + new
            else:
                dropped = [set(term) for term in new]
                terms = [term for term in terms if set(term) not in dropped]
            terms = self.limited(terms)
            sign = self.take("+") or self.take("-")
        return tuple(terms)

    def is_at_random_term(self) -> bool:
        """Say whether a bracket opens here that has a bar directly within it."""
        depth = 0
        for token in reversed(self.tokens):
            if token == "|":
                return depth == 1
            if token == "(":
                depth += 1
            elif token == ")":
                depth -= 1
            if depth == 0:
                break
        return False

    def random_term(self) -> tuple[tuple[Term, ...], str]:
        """Read ``(terms | group)``."""
        self.expect("(")
        terms = self.sum(1, [_INTERCEPT])
        self.expect("|")
        group = self.name()
        self.expect(")")
        if not terms:
            self.fail("its random term is empty")
        return terms, group.name

    def product(self, depth: int) -> list[Term]:
        terms = self.interaction(depth)
        while self.take("*"):
            others = self.interaction(depth)
            terms = self.limited([*terms, *others, *_interactions(terms, others)])
        return terms

    def interaction(self, depth: int) -> list[Term]:
        terms = self.bracket(depth)
        while self.take(":"):
            others = self.bracket(depth)
            terms = self.limited(_interactions(terms, others))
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
        if function not in ("I", "log", "C", "lag", "baseline"):
            self.fail(f"{plain.name}() is not supported")
        inner = self.factor(self.deeper(depth))
        if function == "lag" and not inner.is_baseline:
            result = replace(inner, lag=inner.lag + 1)
        elif function == "baseline" and not inner.is_earlier:
            result = replace(inner, is_baseline=True)
        elif (
            function in ("lag", "baseline")
            or inner.is_categorical
            or inner.power > 1
            or (inner.is_logged and function == "log")
        ):
            self.fail(f"{function}() of {inner} is not supported")
        elif function == "I":
            if not (self.take("**") or self.take("^")):
                self.fail("I() holds only a power. Write a product as x:w, and centre with assign")
            power = self.tokens.pop()
            if power not in map(str, range(2, _MAX_POWER + 1)):
                self.fail(f"a power must be a whole number from 2 to {_MAX_POWER}")
            result = replace(inner, power=int(power))
        elif function == "log":
            result = replace(inner, is_logged=True)
        else:
            result = replace(inner, is_categorical=True)
            if self.take(","):
                self.reference(inner.variable)
        self.expect(")")
        if result.is_earlier and inner.is_categorical and inner.variable in self.references:
            self.fail(f"it has a reference within {function}(). Write C({function}(x), 'level')")
        return result

    def reference(self, variable: Factor) -> None:
        """Read the level in ``C(x, level)``: a text in quotes, a number, True or False."""
        sign = self.take("-") or ""
        token = self.tokens[-1]
        if re.fullmatch(_TEXT, token):
            level = token[1:-1]
        elif token in ("True", "False") or token[:1].isdigit():
            level = token
        else:
            self.fail_here("a level in quotes")
        self.tokens.pop()
        if self.references.setdefault(variable, sign + level) != sign + level:
            self.fail(f"it gives {variable} two reference levels")

    def name(self) -> Factor:
        token = self.tokens[-1]
        if not (re.fullmatch(_NAME, token) or (token.startswith("`") and len(token) > 2)):
            self.fail_here("a name")
        return Factor(self.tokens.pop().strip("`"))

    def take(self, token: str) -> str | None:
        """Read and return the next token if it is this one."""
        return self.tokens.pop() if self.tokens[-1] == token else None

    def expect(self, token: str) -> None:
        """Read the next token, which must be this one."""
        if self.tokens[-1] != token:
            self.fail_here("the end" if token == _END else repr(token))
        self.tokens.pop()

    def deeper(self, depth: int) -> int:
        if depth >= _MAX_DEPTH:
            self.fail(f"its brackets are nested over {_MAX_DEPTH} deep")
        return depth + 1

    def limited(self, terms: list[Term]) -> list[Term]:
        distinct = distinct_terms(terms)
        if len(distinct) > _MAX_TERMS:
            self.fail(f"it has over {_MAX_TERMS} terms")
        return list(distinct)

    def fail_here(self, expected: str) -> NoReturn:
        token = self.tokens[-1]
        actual = "its end" if token == _END else repr(token)
        self.fail(f"it has {actual} where {expected} should be")

    def fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 200 else f"{self.text[:200]}..."
        raise ValueError(f"The formula {shown!r} cannot be used: {problem}. {_SUPPORTED}")
