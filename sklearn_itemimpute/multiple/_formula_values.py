"""Read the names of a formula from completed tables."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table, is_number
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import Scoring, StudyEncoder, declared_order, read_column
from sklearn_itemimpute.multiple._store import Store
from sklearn_itemimpute.psychometrics import require_scores, warn_of_uncertain_reversal
from sklearn_itemimpute.table import warn_of_reversed_items

NOT_REVERSED = "{} is a reversed item, and is not reverse-scored here."


class NameReader:
    """The values of some scales and columns. ``labels`` grows as tables are read.

    A scale gives its mean score, unless a total or an added column has its name. An item's ordered
    labels give their scores. Other labels give their places in ``labels``. ``added`` has the rows
    for which each added column was computed.
    """

    def __init__(self, store: Store, book: Codebook, names: Iterable[str]) -> None:
        self.book, self.labels = book, dict[str, list[Any]]()
        self.encoder, data = StudyEncoder.learn(store.reference(), book, for_analysis=True)
        self.added = {str(name): column.is_computed for name, column in store.added.items()}
        computed = {*self.added, *map(str, book.derived or ())}
        scales = {str(x): items for x, items in data.scales.items() if str(x) not in computed}
        items = {str(x.name): n for n, x in enumerate(data.items) if x.kind != "nominal"}
        columns, names = {str(name): name for name in store.names}, list(names)
        self.scales = {name: scales[name] for name in names if name in scales}
        self.items = {x: items[x] for x in names if x in items and x not in self.scales}
        self.columns = {x: columns[x] for x in names if x not in {*self.scales, *self.items}}
        for members in self.scales.values():
            require_scores(data.select(np.sort(members)), "A formula")
        if self.scales:
            warn_of_reversed_items(data, self.scales.values())
            warn_of_uncertain_reversal(self.encoder)

    @property
    def remarks(self) -> list[str]:
        """What a reader of the result must know of the names."""
        names = [name for name, item in self.items.items() if self.encoder.items[item].is_reversed]
        return list(map(NOT_REVERSED.format, names))

    def read(self, table: Table) -> dict[str, FloatArray]:
        """Return each name's values in a completed table, with NaN where there is none."""
        values, data = {}, self.encoder.encode(table)
        scoring = Scoring.from_options("mean", None, self.book)
        for name, members in self.scales.items():
            values[name] = scoring.score(data.scores[:, members], data.missing[:, members])
        for name, index in self.items.items():
            item, scores = data.items[index], data.scores[:, index]
            values[name] = item.reverse_score(scores) if item.is_reversed else scores
        for name, column in self.columns.items():
            answers, codes = read_column(table, column, self.book)
            if self._holds_labels(table, column, answers):
                known = self.labels.setdefault(name, [])
                known[:] = dict.fromkeys([*known, *answers])
                answers = list(map({x: n for n, x in enumerate(known)}.get, answers))
            values[name] = np.array([*answers, np.nan], dtype=float)[codes]
        return values

    def _holds_labels(self, table: Table, column: Any, answers: Sequence[Any]) -> bool:
        rules = next((x for x in self.encoder.layout.described.values() if x.name == column), None)
        is_categorical = declared_order(table, column, self.book) and not (
            rules and rules.categories
        )
        is_text = not all(is_number(x) and not isinstance(x, bool) for x in answers)
        return bool(is_text or is_categorical or (rules and rules.nominal))
