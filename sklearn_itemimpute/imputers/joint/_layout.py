"""The terms of the joint model, laid out as the columns of one normal model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, evenly_spaced_rows, listing
from sklearn_itemimpute.imputers.joint._continuous import Line
from sklearn_itemimpute.imputers.joint._terms import Categories, Continuous, Term, make_terms
from sklearn_itemimpute.table import ScoreMatrix, Variable

MAX_COLUMNS = 4000
_ROWS_TO_COUNT = 5000
_MOST_CELLS_TO_SHARE = 100_000


class Encoded(NamedTuple):
    """The normal model's columns, and each term's category or 0; NaN and -1 where unknown."""

    rows: FloatArray
    codes: IntArray


class _OrderedItems(NamedTuple):
    """The terms with ordered categories, which are encoded all at once.

    Attributes
    ----------
    terms, items : ndarray of shape (n_terms,)
        Their positions among the terms, and in the score matrix.
    cuts : ndarray of shape (most_categories, n_terms, 1)
        The lower end of each category: -inf for the first, and inf past the last.
    normal_scores : ndarray of shape (n_terms, most_categories + 1)
        By the number of cuts that a score is above. Only NaN is above none, and it stays NaN.
    """

    terms: IntArray
    items: IntArray
    cuts: FloatArray
    normal_scores: FloatArray


@dataclass(frozen=True, eq=False)
class TermLayout:
    """The terms: first the items', then the covariates'.

    Attributes
    ----------
    term_of_column : ndarray of shape (n_columns,)
        The term of each column.
    n_item_terms : int
    """

    terms: list[Term]
    term_of_column: IntArray
    n_item_terms: int

    @classmethod
    def learn(cls, data: ScoreMatrix) -> "TermLayout":
        """Lay out every variable that varies."""
        items: list[Term] = []
        covariates: list[Term] = []
        elsewhere = _proportions_in_all_groups_and_waves(data)
        for index, (variable, scores) in enumerate(zip(data.variables, data.columns, strict=True)):
            is_item = index < len(data.items)
            new_terms = make_terms(index, variable, scores, is_item, elsewhere.get(index))
            if is_item:
                items.extend(new_terms)
            else:
                covariates.extend(new_terms)
        terms = items + covariates
        term_of_column = np.repeat(np.arange(len(terms)), [term.width for term in terms])
        if len(term_of_column) > MAX_COLUMNS:
            widest = sorted(terms, key=lambda term: -term.width)[:3]
            raise ValueError(
                f"With a dummy per nominal category the model has {len(term_of_column)} columns "
                f"(most from {listing(term.variable.name for term in widest)}), and the limit is "
                f"{MAX_COLUMNS}. Join rare categories, or give their order in categories=."
            )
        return cls(terms, term_of_column, len(items))

    def with_last_covariates(self, data: ScoreMatrix, count: int) -> "TermLayout":
        """Add so many of the matrix's last covariates, which are standard normal already."""
        indices = range(len(data.variables) - count, len(data.variables))
        terms = [Continuous(index, data.variables[index], Line(0.0, 1.0)) for index in indices]
        term_of_column = np.append(self.term_of_column, len(self.terms) + np.arange(count))
        return replace(self, terms=self.terms + terms, term_of_column=term_of_column)

    @cached_property
    def first_column(self) -> IntArray:
        """Where each term's columns begin, and where the last one's end."""
        return np.searchsorted(self.term_of_column, np.arange(len(self.terms) + 1))

    @property
    def variable_of_column(self) -> IntArray:
        """The position in the score matrix of each column's variable."""
        return np.array([term.index for term in self.terms], dtype=np.intp)[self.term_of_column]

    def encode(self, block: ScoreMatrix) -> Encoded:
        """Return some people as the kernels read them. The fit's steps share that of a few."""
        if block.scores.size <= _MOST_CELLS_TO_SHARE:
            return block.cached(self, self._encode)
        return self._encode(block)

    def _encode(self, block: ScoreMatrix) -> Encoded:
        values = np.empty((len(self.term_of_column), len(block)))
        codes = np.empty((len(self.terms), len(block)), dtype=np.int16)

        ordered = self._ordered_items
        scores = block.scores.T[ordered.items]
        n_cuts_below = np.zeros(scores.shape, dtype=np.int8)
        for cut in ordered.cuts:
            n_cuts_below += scores > cut
        codes[ordered.terms] = n_cuts_below - 1
        # ``take`` reads the table as flat, so each term needs the start of its row.
        row_starts = np.arange(len(ordered.terms))[:, None] * ordered.normal_scores.shape[1]
        values[self.first_column[ordered.terms]] = ordered.normal_scores.take(
            n_cuts_below + row_starts
        )

        n_items = len(block.items)
        for number in self._other_terms:
            term = self.terms[number]
            columns = slice(self.first_column[number], self.first_column[number + 1])
            if term.index < n_items:
                given = block.scores[:, term.index]
            else:
                given = block.covariate_scores[:, term.index - n_items]
            if isinstance(term, Continuous):
                values[columns] = term.values(given)
                codes[number] = np.where(np.isnan(values[columns.start]), -1, 0)
            else:
                codes[number] = term.codes(given)
                # The code of an unknown term, -1, takes the last row.
                with_unknown = np.vstack([term.coding, np.full(term.width, np.nan)])
                values[columns] = with_unknown.T.take(codes[number], axis=1)
        return Encoded(values.T.copy(), codes.T.copy())

    @cached_property
    def _ordered_items(self) -> _OrderedItems:
        ordered = {
            number: term
            for number, term in enumerate(self.terms)
            if isinstance(term, Categories)
            and term.point_mass is None
            and term.variable.kind != "nominal"
        }
        most_categories = max((len(term.answers) for term in ordered.values()), default=0)
        cuts = np.full((most_categories, len(ordered), 1), np.inf)
        normal_scores = np.full((len(ordered), most_categories + 1), np.nan)
        for row, term in enumerate(ordered.values()):
            n_categories = len(term.answers)
            midpoints = (term.answers[:-1] + term.answers[1:]) / 2
            cuts[:n_categories, row, 0] = [-np.inf, *midpoints]
            normal_scores[row, 1 : n_categories + 1] = term.coding[:, 0]
        return _OrderedItems(
            terms=np.array(list(ordered), dtype=np.intp),
            items=np.array([term.index for term in ordered.values()], dtype=np.intp),
            cuts=cuts,
            normal_scores=normal_scores,
        )

    @cached_property
    def _other_terms(self) -> list[int]:
        return np.setdiff1d(np.arange(len(self.terms)), self._ordered_items.terms).tolist()

    def column_names(self) -> list[str]:
        """Return a name for each column."""
        names: list[str] = []
        for term in self.terms:
            name = str(term.variable.name)
            if term.point_mass is not None and isinstance(term, Categories):
                name += f" other than {term.point_mass:g}"
            if term.width > 1:
                names.extend(f"{name}, contrast {number + 1}" for number in range(term.width))
            else:
                names.append(name)
        return names


def _proportions_in_all_groups_and_waves(data: ScoreMatrix) -> dict[int, FloatArray]:
    """Return those of each Likert item's levels, if the study has groups or waves."""
    everyone = data
    if data.all_groups is not None:
        everyone, _ = data.all_groups
    sample = everyone.scores[evenly_spaced_rows(len(everyone), _ROWS_TO_COUNT)]
    # An item's repeats in the other waves have the same source.
    source_of: dict[int, int] = {}
    counts: dict[int, IntArray] = {}
    for index, item in enumerate(data.items):
        if not item.is_likert or (item.source is None and data.all_groups is None):
            continue
        source = index if item.source is None else item.source
        source_of[index] = source
        scores = sample[:, index]
        levels = item.nearest_level(scores[~np.isnan(scores)])
        counts[source] = counts.get(source, 0) + np.bincount(levels, minlength=len(item.levels))
    return {
        index: counts[source] / max(counts[source].sum(), 1) for index, source in source_of.items()
    }


def skippable_items(data: ScoreMatrix) -> list[int]:
    """Return one item for each distinct set of people that skip an item by design."""
    by_people: dict[bytes, int] = {}
    for item, (scores, missing) in enumerate(zip(data.scores.T, data.missing.T, strict=True)):
        skipped = np.isnan(scores) & ~missing
        if skipped.any() and not data.items[item].is_routed:
            by_people.setdefault(np.packbits(skipped).tobytes(), item)
    return list(by_people.values())


def with_skip_indicators(data: ScoreMatrix, items: list[int]) -> ScoreMatrix:
    """Put first a covariate per item: 1 if skipped by design, 0 if answered, else unknown."""
    if not items:
        return data
    skipped = np.where(data.missing[:, items], np.nan, np.isnan(data.scores[:, items]))
    names = [f"{data.items[item].name} not applicable" for item in items]
    indicators = [Variable(name, "ordinal", np.arange(2.0)) for name in names]
    return replace(
        data,
        covariate_scores=np.hstack([skipped, data.covariate_scores]),
        covariates=(*indicators, *data.covariates),
    )
