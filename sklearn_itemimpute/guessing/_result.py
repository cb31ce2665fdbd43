"""A guessed codebook with its decisions, and how they are printed."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from os import PathLike

from sklearn_itemimpute.codebook import Codebook, ShortNames, with_patterns, write_codebook
from sklearn_itemimpute.guessing._findings import (
    MOST_NAMED,
    Decision,
    Finding,
    Kind,
    describe,
    summarise,
)

MAX_COLUMNS = 5000
_MOST_PRINTED = 20  # Decisions under one heading.
# A long list loses these kinds first. The table of results names the scales anyway.
_CUT_FIRST = {Kind.SCALE, Kind.ORDERED}
# A model without an order suits ordered answers too.
_HARMLESS = {Kind.ORDER_NOT_STATED}


@dataclass(frozen=True, repr=False)
class Guess:
    """A codebook that was worked out from a table.

    It prints the uncertain guesses first, then the other guesses, and then what is known.

    Attributes
    ----------
    codebook : Codebook
    decisions : list of Decision

    See Also
    --------
    sklearn_itemimpute.guess_codebook : Returns a Guess.
    Decision : One decision, with its reason.
    """

    codebook: Codebook
    decisions: list[Decision]
    _columns: tuple[Hashable, ...] = ()
    _hint: str = ""
    _cut_first: frozenset[str] = field(default=frozenset(), compare=False, kw_only=True)
    _harmless: frozenset[str] = field(default=frozenset(), compare=False, kw_only=True)

    @property
    def doubts(self) -> list[Decision]:
        """The uncertain decisions, which you should check."""
        return [decision for decision in self.decisions if decision.advice]

    @property
    def is_provisional(self) -> bool:
        """Whether the codebook rests on a guess that could make a figure wrong."""
        guesses = {decision.decision for decision in self.decisions if not decision.is_known}
        return not guesses <= self._harmless

    def to_toml(self, path: str | PathLike[str]) -> None:
        """Write the codebook in short, with patterns and ranges, and then each decision's reason.

        Parameters
        ----------
        path : path
        """
        short_names = ShortNames(self._columns)
        decisions = []
        for decision in self.decisions:
            columns = tuple(short_names.shorten(decision.columns))
            decisions.append(replace(decision, columns=columns))
        comments = self._under_headings(decisions, most=len(decisions), most_columns=MAX_COLUMNS)
        write_codebook(with_patterns(self.codebook, self._columns), path, comments)

    def __repr__(self) -> str:
        lines = self._under_headings(self.decisions, most=_MOST_PRINTED, most_columns=MOST_NAMED)
        if self._hint:
            lines.append(self._hint)
        return "\n".join(lines)

    def _under_headings(self, decisions: list[Decision], most: int, most_columns: int) -> list[str]:
        """Return the lines of text for the decisions. Uncertain ones are never cut."""
        uncertain = []
        guessed = []
        known = []
        for decision in decisions:
            if decision.advice:
                uncertain.append(decision)
            elif decision.is_known:
                known.append(decision)
            else:
                guessed.append(decision)
        return [
            *self._section("Please check:", uncertain, len(uncertain), most_columns),
            *self._section("Guessed:", guessed, most, most_columns),
            *self._section("Decided:", known, most, most_columns),
        ]

    def _section(
        self, heading: str, decisions: list[Decision], most: int, most_columns: int
    ) -> list[str]:
        """Return a heading and at most so many decisions, or nothing if there are none."""
        if not decisions:
            return []
        n_cut = len(decisions) - most
        if n_cut > 0:
            decisions = sorted(decisions, key=lambda decision: decision.decision in self._cut_first)
        lines = [heading]
        for decision in decisions[:most]:
            lines.append(f"  {describe(decision, most_columns)}")
        if n_cut > 0:
            lines.append(f"  ... and {n_cut} more; the written codebook has them all.")
        return lines


def make_guess(
    codebook: Codebook, findings: list[Finding], names: tuple[Hashable, ...], hint: str = ""
) -> Guess:
    """Return the result for a table whose columns have these names."""
    decisions = [finding.decision for finding in summarise(findings)]

    def messages_of(kinds: set[Kind]) -> frozenset[str]:
        return frozenset(finding.decision.decision for finding in findings if finding.kind in kinds)

    return Guess(
        codebook,
        decisions,
        names,
        hint,
        _cut_first=messages_of(_CUT_FIRST),
        _harmless=messages_of(_HARMLESS),
    )
