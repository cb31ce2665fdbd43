"""Read the names of a formula from completed tables."""

from collections.abc import Iterable, Sequence

import numpy as np

from sklearn_itemimpute._utils import BoolArray, FloatArray, Table, listing, warn
from sklearn_itemimpute.codebook import Codebook, Layout, resolve_layout
from sklearn_itemimpute.design import (
    Answer,
    ColumnMeaning,
    StudyEncoder,
    describe_codes,
    read_column,
)
from sklearn_itemimpute.formula import Source, find_sources
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.psychometrics import require_scores, warn_of_uncertain_reversal
from sklearn_itemimpute.table import warn_of_reversed_items

NOT_REVERSED = "{} is a reversed item, and is not reverse-scored here."


class NameReader:
    """Reads the values of some names from each completed table.

    Scales and ordered items come from the items' scores. All else is read from its column.

    Attributes
    ----------
    sources : dict
        What each name means.
    labels : dict
        The labels of the categorical names, whose values are positions among them. The lists grow
        as tables are read.
    added : dict
        For each column that was added after imputing, the rows for which it was computed.
    """

    def __init__(
        self, store: Store, book: Codebook, names: Iterable[str], statistic: str = "mean"
    ) -> None:
        names = list(names)
        self._store = store
        self._book = book
        self._column_names = {str(name): name for name in store.names}
        self._encoder, data = StudyEncoder.learn(store.reference(), book, for_analysis=True)
        self.added = {str(name): column.is_computed for name, column in store.added.items()}
        self._statistics = score_statistics(store, self._encoder.layout)
        # A mean is the default, so only a sum overrules the scores that were added.
        columns = [
            name for name in self.added if (statistic, self._statistics[name]) != ("sum", "mean")
        ]
        sources = find_sources(self._encoder, names, columns, statistic)
        self.sources = {name: sources[name] for name in names}
        self.labels: dict[str, list[Answer]] = {}

        scales = [self.sources[name].items for name in self.scales]
        for items in scales:
            require_scores(data.select(np.sort(items)), "A formula")
        if scales:
            warn_of_reversed_items(data, scales)
            warn_of_uncertain_reversal(self._encoder)

    @property
    def scales(self) -> list[str]:
        """The names that stand for a scale's score."""
        return [name for name, source in self.sources.items() if source.kind == "scale"]

    @property
    def remarks(self) -> list[str]:
        """What a reader of the result must know of the names."""
        names_by_statistic: dict[str | None, list[str]] = {}
        for name, source in self.sources.items():
            is_scale = source.kind == "scale"
            statistic = source.scoring.statistic if is_scale else self._statistics.get(name)
            names_by_statistic.setdefault(statistic, []).append(name)
        names_by_statistic.pop(None, None)
        remarks = [describe_scores(names, str(kind)) for kind, names in names_by_statistic.items()]
        for name, source in self.sources.items():
            if _is_scored(source) and source.variable and source.variable.is_reversed:
                remarks.append(NOT_REVERSED.format(name))
        return remarks

    def warn_of_scales_that_are_columns(self, function: str) -> None:
        """Warn of a scale whose name is also that of a column in the table."""
        columns = [name for name in self._column_names if name not in self.added]
        ambiguous = [self._column_names[name] for name in columns if name in self.scales]
        if ambiguous:
            warn(
                f"{listing(ambiguous)} is both a scale and a column, and {function} takes the "
                "scale's score. If the column is its total, list it in derived=; if not, rename "
                "one of them."
            )

    def is_score(self, name: str) -> bool:
        """Say whether a column is known to hold a scale's score."""
        return self._statistics.get(name) is not None

    def describe_codes(self, name: str) -> str:
        """Return a sentence on the missing codes in a name's column, if it holds any."""
        return describe_codes(self._store.completed(0), [self._column_names[name]], self._book)

    def is_imputed(self, name: str) -> BoolArray:
        """Return which of all rows have an imputed cell behind a name's value."""
        source = self.sources[name]
        if source.has_items:
            positions = [self._encoder.items[item].rules.position for item in source.items]
        else:
            positions = [self._store.names.index(self._column_names[name])]
        return np.any(self._store.is_filled()[:, positions], axis=1)

    def read(self, table: Table) -> dict[str, FloatArray]:
        """Return each name's values in a completed table, with NaN where there is none."""
        data = self._encoder.encode(table)
        values = {}
        for name, source in self.sources.items():
            if _is_scored(source):
                scores = data.scores[:, source.items]
                values[name] = source.from_scores(scores, data.missing[:, source.items])
            else:
                values[name] = self._read_column(table, name)
        return values

    def _read_column(self, table: Table, name: str) -> FloatArray:
        column_name = self._column_names[name]
        column = read_column(table, column_name, self._book)
        meaning = ColumnMeaning.from_table(table, column_name, self._encoder.layout)
        if not meaning.are_labels(column.answers):
            return column.numbers()
        earlier_labels = self.labels.get(name, [])
        self.labels[name] = list(dict.fromkeys([*earlier_labels, *column.answers]))
        return column.positions_among(self.labels[name])


def score_statistics(store: Store, layout: Layout) -> dict[str, str | None]:
    """Return the statistic of each total and each added column, or None if it is no score."""
    totals = {str(rules.name): statistic for rules, statistic, _ in layout.derived}
    return totals | {str(name): column.statistic for name, column in store.added.items()}


def describe_scores(names: Sequence[str], statistic: str) -> str:
    """Return a sentence that gives the unit of some scales' scores."""
    if len(names) == 1:
        return f"{names[0]} is a {statistic} score."
    return f"{', '.join(names[:-1])} and {names[-1]} are {statistic} scores."


def stated_waves(store: Store, book: Codebook) -> list[Answer]:
    """Return the waves in the order of the codebook or of an ordered dtype, if it has one."""
    layout = resolve_layout(book, store.names)
    if "wave" not in layout.design:
        return []
    name = store.names[layout.design["wave"][0]]
    return ColumnMeaning.from_table(store.reference(), name, layout).stated_order


def _is_scored(source: Source) -> bool:
    """Say whether a name is a scale or an ordered item."""
    return source.has_items and source.labels is None
