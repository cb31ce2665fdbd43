"""What a rule can find, how that is worded, and in which order the user reads it."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from enum import Enum, unique

from sklearn_itemimpute._utils import listing

MOST_NAMED = 12


@unique
class Kind(Enum):
    """A kind of finding. Its value is the template of its message."""

    # Values that may not be answers.
    NO_ANSWER = "No answer is {codes}"
    NOT_APPLICABLE = "Not applicable is {codes}"
    KEPT_AS_ANSWER = "{answer!r} is kept as an answer"
    NEGATIVES_KEPT = "Negative numbers are kept as answers"
    READ_AS_MISSING = "Their not-applicable cells were read as missing"

    # Rows and blanks.
    ROWS_KEPT = "{n_rows} row(s) are kept"
    ROWS_STAY_BLANK = "{n_rows:,} row(s) stay blank"
    ASKED_ONLY_IF = "Asked only if {condition}"
    BLANKS_STAY_BLANK = "Their blanks stay blank"
    MANY_LACK_COLUMN = "Imputed, though many lack them"
    MANY_LACK_SCALE = "Scale {scale} is imputed for the {proportion:.0%} who lack all of it"

    # The order and the scores of the answers.
    ORDERED = "Ordered as {labels}"
    NOT_ORDERED = "Not ordered"
    NOMINAL = "Nominal"
    ORDER_NOT_STATED = "Taken as nominal"
    SCORED_FROM_ONE = "Scored 1 to {highest}"
    SCORED_AS_CODED = "Scored as they are"
    LIMITS_NOT_USED = "Their limits are not used"

    # Scales.
    SCALE = "Scale {scale}"
    NO_SCALE = "No scale"
    OUTSIDE_SCALE = "In no scale"
    KEPT_IN_SCALE = "Kept in their scale"
    REVERSED = "Reversed"
    NOT_REVERSED = "Not reversed"
    TOTAL = "The {statistic} of {scale}"

    # The roles of other columns.
    DESIGN_ROLE = "The {role}"
    OTHER_ITEMS = "Other items"
    ITEMS_WITHOUT_SCALES = "Items, in no scale"
    COVARIATES = "Covariates"
    LEFT_ALONE = "Left alone"


# The kind of finding that declares codes in each of these fields of a codebook.
KIND_OF_CODES = {"missing": Kind.NO_ANSWER, "not_applicable": Kind.NOT_APPLICABLE}

# The kinds by the harm of a mistake, worst first. Any other kind comes after these.
_BY_HARM = (
    # A code that is scored as an answer spoils every figure.
    {
        Kind.NO_ANSWER,
        Kind.NOT_APPLICABLE,
        Kind.KEPT_AS_ANSWER,
        Kind.NEGATIVES_KEPT,
        Kind.READ_AS_MISSING,
        Kind.ROWS_KEPT,
    },
    # Answers are invented for people who were not asked.
    {Kind.MANY_LACK_COLUMN, Kind.MANY_LACK_SCALE},
    # A scale runs the wrong way, or has the wrong scores.
    {Kind.REVERSED, Kind.NOT_REVERSED, Kind.SCORED_FROM_ONE, Kind.SCORED_AS_CODED},
    # The scales are wrong.
    {Kind.SCALE, Kind.KEPT_IN_SCALE, Kind.ORDERED},
)


@dataclass(frozen=True)
class Decision:
    """What was decided about some columns, and why. It prints as one line.

    Attributes
    ----------
    columns : tuple
    decision, reason : str
    advice : str
        What to check, or to write in the codebook. Empty unless the decision is uncertain.
    is_known : bool
        Whether the file or its definition states it, or an exact identity shows it. Otherwise it is
        a guess, from names or from the answers.

    See Also
    --------
    Guess : The codebook, with all of its decisions.
    """

    columns: tuple[Hashable, ...]
    decision: str
    reason: str
    advice: str = ""
    is_known: bool = False

    def __str__(self) -> str:
        return describe(self)


def describe(decision: Decision, most_columns: int = MOST_NAMED) -> str:
    """Return a decision as one line that names at most so many columns."""
    subject = decision.decision
    if decision.columns:
        subject += f": {listing(decision.columns, most_columns)}"
    return f"{subject} ({decision.reason}). {decision.advice}".rstrip()


@dataclass(frozen=True)
class Finding:
    """What a rule found: the ``kind`` is for the code, and the ``decision`` is for the user."""

    kind: Kind
    decision: Decision

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The names of the columns that it is about; none if it is about rows."""
        return self.decision.columns

    def about(self, columns: Iterable[Hashable]) -> "Finding":
        """Return the same finding about these columns."""
        return Finding(self.kind, replace(self.decision, columns=tuple(columns)))


def columns_with(kind: Kind, findings: list[Finding]) -> set[Hashable]:
    """Return the names of the columns that have a finding of this kind."""
    names: set[Hashable] = set()
    for finding in findings:
        if finding.kind is kind:
            names.update(finding.columns)
    return names


def summarise(findings: list[Finding]) -> list[Finding]:
    """Join findings that differ only in their columns, and put the most harmful first."""
    left_alone = columns_with(Kind.LEFT_ALONE, findings)
    columns_of: dict[Finding, list[Hashable]] = {}
    for finding in findings:
        names = list(finding.columns)
        if names and finding.kind is not Kind.LEFT_ALONE:
            # Earlier findings on a column do not matter once it is left alone.
            names = [name for name in names if name not in left_alone]
            if not names:
                continue
        without_columns = finding.about([])
        columns_of.setdefault(without_columns, []).extend(names)
    joined = [finding.about(names) for finding, names in columns_of.items()]
    uncertain = [finding for finding in joined if finding.decision.advice]
    others = [finding for finding in joined if not finding.decision.advice]
    return sorted(uncertain, key=_rank_by_harm) + others


def _rank_by_harm(finding: Finding) -> int:
    """Rank a finding by what a mistake in it would do. 0 is the worst."""
    for rank, kinds in enumerate(_BY_HARM):
        if finding.kind in kinds:
            return rank
    if finding.kind is Kind.LEFT_ALONE:  # This harms least.
        return len(_BY_HARM) + 1
    return len(_BY_HARM)
