"""Work out a codebook from a survey file, and say what was decided."""

import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

from narwhals.dependencies import is_pandas_dataframe
from sklearn.exceptions import ConvergenceWarning

from sklearn_itemimpute._utils import Table, require
from sklearn_itemimpute.codebook import Codebook, ColumnRules, expand_patterns, resolve_layout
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
from sklearn_itemimpute.guessing._draft import Draft, filter_questions
from sklearn_itemimpute.guessing._findings import Kind, columns_with, summarise
from sklearn_itemimpute.guessing._result import MAX_COLUMNS, Guess, make_guess
from sklearn_itemimpute.guessing.definitions import read_definition
from sklearn_itemimpute.imputers import JointItemImputer
from sklearn_itemimpute.table import as_table, column_names, is_frame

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
    if definition is None:
        rules = _RULES
        hint = definition_hint(names)
    else:
        defined = DefinedColumns(read_definition(definition), draft)
        draft.is_defined = True
        rules = _rules_with(defined)
        hint = ""
    _apply_rules(rules, draft)
    _roles.items_and_covariates(draft, method)
    _require_items(draft.fields["items"], draft)
    return make_guess(_codebook(draft), draft.findings, names, hint)


def complete_codebook(table: Table, book: Codebook) -> Guess:
    """Keep IDs, dates and the like out of a codebook that does not list its items."""
    if book.items is not None or book.scales:
        return Guess(book, [])
    names = column_names(table)
    candidates = resolve_layout(book, names).items
    book = expand_patterns(book, names)
    draft = _new_draft(table)
    _apply_rules([*_SETTING_ASIDE, _not_answers.one_value], draft)
    _leave_undeclared_text(draft, candidates)

    left_alone = columns_with(Kind.LEFT_ALONE, draft.findings)
    items = []
    dropped = set()
    for candidate in candidates:
        if candidate.name in left_alone and not _is_described(candidate, book, table):
            dropped.add(candidate.name)
        else:
            items.append(candidate.name)
    _require_items(items, draft)

    findings = []
    for finding in draft.findings:
        columns = [name for name in finding.columns if name in dropped]
        if finding.kind is Kind.LEFT_ALONE and columns:
            findings.append(finding.about(columns))
    return make_guess(replace(book, items=items), findings, tuple(names))


def _leave_undeclared_text(draft: Draft, candidates: Sequence[ColumnRules]) -> None:
    """Leave alone numbers among which the rules took text for codes that the codebook lacks."""
    declared = {item.name: [*item.missing, *item.not_applicable] for item in candidates}
    mixed = []
    for column in draft.open:
        texts = [code for code in draft.codes_of(column) if isinstance(code, str)]
        undeclared = [text for text in texts if text not in declared.get(column.name, ())]
        if column.is_numeric and undeclared:
            mixed.append(column)
    advice = "To use it, make those cells numbers, or list them in missing."
    draft.leave_alone(mixed, "numbers mixed with text", advice)


def _is_described(item: ColumnRules, book: Codebook, table: Table) -> bool:
    """Say whether the codebook says something about a column that only suits an item."""
    if item.nominal or item.continuous or item.reverse or item.name in (book.applies_if or ()):
        return True
    # Categories and codes may be given for all columns at once, so they count only if they occur.
    if item.categories and table[item.name].isin(item.categories).any():
        return True
    return bool(item.missing and table[item.name].isin(item.missing).any())


def _new_draft(table: Table) -> Draft:
    table = as_table(table)
    if table.shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"The table has {table.shape[1]:,} columns, and the limit for guessing is "
            f"{MAX_COLUMNS:,}. List the items in a codebook, or split the table."
        )
    frame = _as_pandas(table)
    attrs = dict(frame.attrs)
    columns = []
    for position, (name, series) in enumerate(frame.items()):
        columns.append(Column.read(name, position, series, attrs))
    return Draft(open=columns, names=set(frame.columns), index=frame.index, attrs=attrs)


def _apply_rules(rules: list[Rule], draft: Draft) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # A rough rotation is enough.
        for rule in rules:
            rule(draft)


def _as_pandas(table: Table) -> Table:
    pandas = require("pandas", "pandas")
    if is_pandas_dataframe(table):
        return table
    if not is_frame(table):
        return pandas.DataFrame(table).infer_objects()
    columns = {}
    for series in table:
        column = pandas.Series(series.to_list())
        if type(series.dtype).__name__ == "Enum":
            order = pandas.CategoricalDtype(series.dtype.categories.to_list(), ordered=True)
            column = column.astype(order)
        columns[series.name] = column
    return pandas.DataFrame(columns)


def _require_items(items: list[Hashable], draft: Draft) -> None:
    if not items:
        first_findings = summarise(draft.findings)[:3]
        reasons = " ".join(str(finding.decision) for finding in first_findings)
        raise ValueError(f"No column looks like an item. {reasons} List the items in a codebook.")


def _codebook(draft: Draft) -> Codebook:
    """Return the fields, without their entries for the columns that got no role."""
    fields = dict(draft.fields)
    items = set(fields["items"])
    for field in ("applies_if", "bounds"):
        fields[field] = _only_for(items, draft.entries(field))
    used = items.union(
        fields.get("covariates", ()),
        fields.get("derived", ()),
        filter_questions(fields["applies_if"]),
    )
    for field in ("categories", "missing", "not_applicable"):
        fields[field] = _only_for(used, draft.entries(field))
    fields["nominal"] = [name for name in draft.nominal if name in used]
    filled = {field: value for field, value in fields.items() if value not in ([], {})}

    scales = {}
    for scale, members in draft.scales.items():
        scales[scale] = [column.name for column in members]
    # The scales are passed even if there are none: the default is one that holds every item.
    return Codebook(scales=scales, **filled)


def _only_for(names: set[Hashable], entries: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    return {name: entry for name, entry in entries.items() if name in names}
