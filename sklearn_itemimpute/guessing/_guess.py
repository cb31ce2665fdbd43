"""Work out a codebook from a survey file, and say what was decided."""

import re
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

from narwhals.dependencies import is_pandas_dataframe
from sklearn.exceptions import ConvergenceWarning

from sklearn_itemimpute._utils import Table, require
from sklearn_itemimpute.codebook import (
    Codebook,
    ShortNames,
    expand_patterns,
    resolve_layout,
    with_patterns,
    write_codebook,
)
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.guessing import (
    _codes,
    _computed,
    _design,
    _labels,
    _not_answers,
    _roles,
    _scales,
    _skips,
)
from sklearn_itemimpute.guessing._column import Column
from sklearn_itemimpute.guessing._defined import DefinedColumns, definition_hint
from sklearn_itemimpute.guessing._draft import (
    LEFT_ALONE,
    MOST_NAMED,
    Decision,
    Draft,
    describe,
    filter_questions,
)
from sklearn_itemimpute.guessing.definitions import read_definition
from sklearn_itemimpute.imputers import JointItemImputer
from sklearn_itemimpute.table import as_table, column_names, is_frame

MAX_COLUMNS = 5000

# A code scored as an answer spoils every figure. Then come answers invented for people who were not
# asked, scales that run the wrong way, and wrong scales. A column that is left alone harms least.
_BY_HARM = (
    "kept as (an )?answer|^No answer|^Not applicable|read as missing|row\\(s\\) are kept",
    "[Ii]mputed",
    "[Rr]eversed|^Scored",
    "^Scale|^Kept in|^Ordered",
    f"^(?!{LEFT_ALONE})",
)

Rule = Callable[[Draft], None]

_SETTING_ASIDE: list[Rule] = [
    _not_answers.bookkeeping,
    _codes.stray_cells,
    _not_answers.dates,
    _not_answers.identifiers,
    _not_answers.split_tick_boxes,
    _labels.worded_codes,
    _labels.ordered_labels,
    _not_answers.free_text,
]
# Each rule sees only the columns that the earlier ones left open.
_DESIGN: list[Rule] = [_design.one_row_per_answer, _design.repeated_measures, _design.sampling]
_RULES: list[Rule] = [
    *_DESIGN,
    _design.nesting,
    *_SETTING_ASIDE,
    _codes.numeric_codes,
    _not_answers.rankings,
    _computed.recoded_copies,
    _scales.named_scales,
    _not_answers.one_value,
    _roles.coded_labels,
    _scales.unnamed_scales,
    _computed.totals,
    _scales.sliders,
    _computed.totals,
    _codes.last_choices,
    _labels.shifted_scores,
    _labels.unknown_wordings,
    _labels.kept_na,
    _roles.procedure,
    _skips.never_started,
    _skips.skip_rules,
    _skips.unexplained_blanks,
    _skips.never_started,
]


def _rules_with(defined: DefinedColumns) -> list[Rule]:
    """Return the rules for a table with a definition. Few of them guess."""
    return [
        *_DESIGN,
        defined.kinds,
        _not_answers.identifiers,
        _not_answers.rankings,
        defined.scales,
        _scales.named_scales,
        _not_answers.one_value,
        _codes.last_choices,
        _roles.procedure,
        defined.skip_rules,
        _skips.never_started,
        _skips.rules_of_waves,
        _skips.many_blanks,
    ]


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

    @property
    def doubts(self) -> list[Decision]:
        """The uncertain decisions, which you should check."""
        return [each for each in self.decisions if each.advice]

    @property
    def is_provisional(self) -> bool:
        """Whether the codebook rests on a guess, and so does every figure made with it."""
        return not all(each.is_known for each in self.decisions)

    def to_toml(self, path: str | PathLike[str]) -> None:
        """Write the codebook in short, with patterns and ranges, and then each decision's reason.

        Parameters
        ----------
        path : path
        """
        short = ShortNames(self._columns)
        decisions = [replace(x, columns=tuple(short.shorten(x.columns))) for x in self.decisions]
        comments = _lines(decisions, len(decisions), MAX_COLUMNS)
        write_codebook(with_patterns(self.codebook, self._columns), path, comments)

    def __repr__(self) -> str:
        return "\n".join([*_lines(self.decisions, 20, MOST_NAMED), *filter(None, [self._hint])])


def _lines(decisions: list[Decision], most: int, most_columns: int) -> list[str]:
    """Return the decisions under their headings. Uncertain ones are never cut."""
    groups: dict[str, list[Decision]] = {"Please check:": [], "Guessed:": [], "Decided:": []}
    for each in decisions:
        groups[
            "Please check:" if each.advice else "Decided:" if each.is_known else "Guessed:"
        ].append(each)
    lines = []
    for title, group in groups.items():
        count = len(group) if title == "Please check:" else most
        if len(group) > count:  # The table of results names the scales anyway.
            group.sort(key=lambda each: each.decision.startswith(("Scale", "Ordered")))
        lines += [title] * bool(group) + [f"  {describe(x, most_columns)}" for x in group[:count]]
        if len(group) > count:
            lines.append(f"  ... and {len(group) - count} more; the written codebook has them all.")
    return lines


def guess_codebook(table: Table, *, definition: str | PathLike[str] | None = None) -> Guess:
    """Work out a codebook from a table's names, labels and answers. This needs pandas.

    It finds items, ordered labels, missing codes, scales, reversed items, totals, skip rules,
    people who never started, waves and design columns. Where it is unsure, it leaves a column alone
    or says so: check the result's ``doubts`` before you use it.

    Parameters
    ----------
    table : array or data frame
        With at most 5,000 columns. One from :func:`~sklearn_itemimpute.io.read_survey` also has
        the file's labels.
    definition : path, default=None
        The survey tool's own definition: a REDCap data dictionary, an XLSForm or a Qualtrics .qsf
        file. The kinds of field, the answers and their order, limits, skip rules and sums are then
        read from it. This needs the ``io`` extra.

    Returns
    -------
    Guess

    See Also
    --------
    sklearn_itemimpute.Codebook : Describe the questionnaire yourself.
    sklearn_itemimpute.io.read_survey : Read a file with its labels.

    Examples
    --------
    >>> from sklearn_itemimpute import guess_codebook
    >>> from sklearn_itemimpute.datasets import make_questionnaire
    >>> guess = guess_codebook(make_questionnaire(random_state=0)[0])
    >>> list(guess.codebook.scales)
    ['A', 'B', 'C']
    """
    return guess_for(table, JointItemImputer.info, definition)


def guess_for(
    table: Table, method: MethodInfo, definition: str | PathLike[str] | None = None
) -> Guess:
    """Guess a codebook that this method can work with."""
    draft = _new_draft(table)
    names = tuple(column.name for column in draft.open)
    defined = None if definition is None else DefinedColumns(read_definition(definition), draft)
    _apply_rules(_rules_with(defined) if defined else _RULES, draft)
    _roles.items_and_covariates(draft, method)
    _require_items(draft.fields["items"], draft)
    hint = "" if defined else definition_hint(names)
    return Guess(_codebook(draft), _grouped(draft.decisions), names, hint)


def complete_codebook(table: Table, book: Codebook) -> Guess:
    """Keep IDs, dates and the like out of a codebook that does not list its items."""
    if book.items is not None or book.scales:
        return Guess(book, [])
    rules = resolve_layout(book, column_names(table)).items
    book, draft = expand_patterns(book, column_names(table)), _new_draft(table)
    _apply_rules([*_SETTING_ASIDE, _not_answers.one_value], draft)
    # The text that the rules took for codes is not in the user's codebook.
    declared = {each.name: [*each.missing, *each.not_applicable] for each in rules}
    draft.leave_alone(
        (
            column
            for column in draft.open
            if column.is_numeric
            and any(
                isinstance(code, str) and code not in declared.get(column.name, ())
                for code in draft.codes_of(column)
            )
        ),
        "numbers mixed with text",
        "To use it, make those cells numbers, or list them in missing.",
    )
    left = _left_alone(draft.decisions)
    items = [
        each.name
        for each in rules
        if each.name not in left
        or each.nominal
        or each.continuous
        or each.reverse
        or each.name in (book.applies_if or ())
        or (each.categories and table[each.name].isin(each.categories).any())
        or (each.missing and table[each.name].isin(each.missing).any())
    ]
    _require_items(items, draft)
    dropped = {each.name for each in rules}.difference(items)
    decisions = [
        replace(each, columns=tuple(filter(dropped.__contains__, each.columns)))
        for each in draft.decisions
        if each.decision == LEFT_ALONE and dropped.intersection(each.columns)
    ]
    return Guess(replace(book, items=items), _grouped(decisions), tuple(column_names(table)))


def _new_draft(table: Table) -> Draft:
    table = as_table(table)
    if table.shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"The table has {table.shape[1]:,} columns, and the limit for guessing is "
            f"{MAX_COLUMNS:,}. List the items in a codebook, or split the table."
        )
    frame = _as_pandas(table)
    attrs = {**frame.attrs, "index": frame.index, "names": set(frame.columns)}
    columns = [
        Column.read(name, x, series, attrs) for x, (name, series) in enumerate(frame.items())
    ]
    return Draft(columns, len(frame), attrs)


def _apply_rules(rules: list[Rule], draft: Draft) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # A rough rotation is enough.
        for rule in rules:
            rule(draft)


def _as_pandas(table: Table) -> Any:
    pandas = require("pandas", "pandas")
    if is_pandas_dataframe(table) or not is_frame(table):
        return table if is_frame(table) else pandas.DataFrame(table).infer_objects()
    columns = {series.name: pandas.Series(series.to_list()) for series in table}
    for series in table:
        if type(series.dtype).__name__ == "Enum":
            order = pandas.CategoricalDtype(series.dtype.categories.to_list(), ordered=True)
            columns[series.name] = columns[series.name].astype(order)
    return pandas.DataFrame(columns)


def _require_items(items: list[Hashable], draft: Draft) -> None:
    if not items:
        found = " ".join(map(str, _grouped(draft.decisions)[:3]))
        raise ValueError(f"No column looks like an item. {found} List the items in a codebook.")


def _codebook(draft: Draft) -> Codebook:
    """Return the fields, without their entries for the columns that got no role."""
    fields = dict(draft.fields)
    items = set(fields["items"])
    fields["applies_if"] = {x: y for x, y in fields.get("applies_if", {}).items() if x in items}
    used = items.union(
        fields.get("covariates", ()),
        fields.get("derived", ()),
        filter_questions(fields["applies_if"]),
    )
    for field in ("categories", "missing", "not_applicable"):
        fields[field] = {name: x for name, x in fields.get(field, {}).items() if name in used}
    fields["bounds"] = {name: x for name, x in fields.get("bounds", {}).items() if name in items}
    fields["nominal"] = [name for name in draft.nominal if name in used]
    scales = {name: [x.name for x in members] for name, members in draft.scales.items()}
    # No scales at all, rather than the default of one that holds every item.
    return Codebook(scales=scales, **{x: y for x, y in fields.items() if y not in ([], {})})


def _grouped(decisions: list[Decision]) -> list[Decision]:
    """Join decisions that differ only in their columns, and put the most harmful first."""
    columns: dict[Decision, tuple[Hashable, ...]] = {}
    left = _left_alone(decisions)
    for each in decisions:
        # Earlier decisions on a column do not matter once it is left alone.
        names = tuple(x for x in each.columns if x not in left or each.decision == LEFT_ALONE)
        if names or not each.columns:
            kind = replace(each, columns=())
            columns[kind] = columns.get(kind, ()) + names
    joined = [replace(kind, columns=names) for kind, names in columns.items()]
    return sorted(joined, key=_harm)


def _harm(decision: Decision) -> int:
    """Rank a decision by what a mistake in it would do. 0 is the worst."""
    kinds = (n for n, pattern in enumerate(_BY_HARM) if re.search(pattern, decision.decision))
    return next(kinds, len(_BY_HARM)) if decision.advice else len(_BY_HARM) + 1


def _left_alone(decisions: list[Decision]) -> set[Hashable]:
    return {name for each in decisions if each.decision == LEFT_ALONE for name in each.columns}
