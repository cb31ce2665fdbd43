"""Read the names of a formula from completed tables."""

from collections.abc import Iterable

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import Answer, ColumnMeaning, StudyEncoder, read_column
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

    def __init__(self, store: Store, book: Codebook, names: Iterable[str]) -> None:
        names = list(names)
        self._book = book
        self._column_names = {str(name): name for name in store.names}
        self._encoder, data = StudyEncoder.learn(store.reference(), book, for_analysis=True)
        self.added = {str(name): column.is_computed for name, column in store.added.items()}
        sources = find_sources(self._encoder, names, self.added)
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
        """The names that stand for a scale's mean score."""
        return [name for name, source in self.sources.items() if source.kind == "scale"]

    @property
    def remarks(self) -> list[str]:
        """What a reader of the result must know of the names."""
        return [
            NOT_REVERSED.format(name)
            for name, source in self.sources.items()
            if _is_scored(source) and source.variable and source.variable.is_reversed
        ]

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


def _is_scored(source: Source) -> bool:
    """Say whether a name is a scale or an ordered item."""
    return source.has_items and source.labels is None
