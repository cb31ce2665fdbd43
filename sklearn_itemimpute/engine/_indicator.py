"""Columns that say which answers were missing, for the next step of a Pipeline."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, Table, listing
from sklearn_itemimpute.table import INDICATOR_PREFIX, ScoreMatrix, TableEncoder, column_names


@dataclass(frozen=True)
class Indicator:
    """For each new column, its items, and its scale's name or its one item's position."""

    items: list[IntArray]
    sources: list[Any]
    of_scales: bool

    @classmethod
    def learn(cls, data: ScoreMatrix, encoder: TableEncoder, kind: bool | str) -> "Indicator":
        """Plan one per scale or, as scikit-learn does, one per item that has missing values."""
        if kind == "scales":
            return cls(list(data.scales.values()), list(data.scales), of_scales=True)
        items = np.flatnonzero(data.missing.any(axis=0)) if kind else np.arange(0)
        return cls(list(items[:, None]), [encoder.items[x].rules.position for x in items], False)

    def names(self, columns: Sequence[Hashable] | np.ndarray) -> list[str]:
        """Return the new columns' names, given those of the table."""
        sources = self.sources if self.of_scales else [columns[x] for x in self.sources]
        return [f"{INDICATOR_PREFIX}{source}" for source in sources]

    def columns(self, table: Table, data: ScoreMatrix) -> dict[str, FloatArray]:
        """Return the proportion of each one's items that were missing, of those that applied."""
        if not self.items:
            return {}
        applies = data.missing | ~np.isnan(data.scores)
        values = [
            data.missing[:, x].sum(axis=1) / applies[:, x].sum(axis=1).clip(1) for x in self.items
        ]
        names = self.names(column_names(table))
        if taken := set(names).intersection(column_names(table)):
            raise ValueError(
                f"The table already has a column {listing(sorted(taken))}, which add_indicator "
                "would make. Rename it, or add indicators in only one step."
            )
        return dict(zip(names, values, strict=True))
