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
        positions = [encoder.items[item].rules.position for item in items]
        return cls(list(items[:, None]), positions, of_scales=False)

    def names(self, columns: Sequence[Hashable]) -> list[str]:
        """Return the new columns' names, given those of the table."""
        sources = self.sources
        if not self.of_scales:
            sources = [columns[position] for position in sources]
        return [f"{INDICATOR_PREFIX}{source}" for source in sources]

    def columns(self, table: Table, data: ScoreMatrix) -> dict[str, FloatArray]:
        """Return the proportion of each one's items that were missing, of those that applied."""
        if not self.items:
            return {}
        applies = data.missing | ~np.isnan(data.scores)
        values = []
        for items in self.items:
            n_missing = data.missing[:, items].sum(axis=1)
            values.append(n_missing / applies[:, items].sum(axis=1).clip(1))
        names = self.names(column_names(table))
        if taken := set(names).intersection(column_names(table)):
            raise ValueError(
                f"The table already has a column {listing(sorted(taken))}, which add_indicator "
                "would make. Rename it, or add indicators in only one step."
            )
        return dict(zip(names, values, strict=True))
