"""The pooled table of a questionnaire's scales."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import TabularResult, captured_warnings, listing, notes_of, warn
from sklearn_itemimpute.inference import (
    PooledEstimate,
    PooledItems,
    pool_alpha,
    pool_items,
    pool_scalability,
    pool_scores,
    with_waves_in_order,
)
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.report._waves import read_groups_and_waves
from sklearn_itemimpute.table import ScoreMatrix


@dataclass(frozen=True, repr=False, eq=False)
class ScaleTable(TabularResult):
    """Alpha, H and the mean score of each scale, perhaps in each wave, and the item table.

    ``imputations`` has a codebook of these scales alone.
    """

    imputations: Imputations
    n_items: list[int]
    statistics: dict[str, PooledEstimate]
    items: PooledItems

    def _row_names(self) -> Sequence[object]:
        return self.statistics["alpha"].labels or ()

    def _columns(self) -> Mapping[str, Any]:
        columns: dict[str, Any] = {"items": self.n_items}
        for name, pooled in self.statistics.items():
            columns[name] = [estimate_text(pooled, row) for row in range(len(pooled.estimate))]
        return columns

    def _notes(self) -> list[str]:
        notes = [notes_of(pooled) for pooled in self.statistics.values()]
        return max(notes, key=len)


def estimate_text(pooled: PooledEstimate, row: int) -> str:
    """Return one of the estimates, with its interval in brackets."""
    if np.isnan(pooled.estimate[row]):
        return "undefined"
    return f"{pooled.estimate[row]:.3f} [{pooled.ci_low[row]:.3f}, {pooled.ci_high[row]:.3f}]"


def pool_scales(imputations: Imputations) -> ScaleTable | None:
    """Pool every scale that has two ordered items and three people to whom they all apply."""
    if imputations.codebook.scales == {}:
        return None
    imputations = with_waves_in_order(imputations)
    book = imputations.codebook
    _, data = study_of(imputations).observed_scores()
    scales = _poolable_scales(data)
    skipped = [name for name in data.scales if name not in scales]
    if book.scales and skipped:
        warn(
            f"Scale {listing(skipped)} is not pooled. A scale needs two ordered items, and three "
            "people to whom all of its items apply."
        )
    if not scales:
        return None
    items = [item.name for item in data.items]
    poolable = imputations.with_codebook(replace(book, items=items, scales=scales, analyses=None))

    # Each wave is pooled on its own, since an average over the waves describes none of them.
    wave = read_groups_and_waves(imputations.original, book).wave
    by = None
    if wave and len(wave.present) > 1 and _can_split(poolable, wave.names[0]):
        by = wave.names[0]
    statistics = {
        "alpha": pool_alpha(poolable, by=by),
        "H": pool_scalability(poolable, by=by),
        "mean": pool_scores(poolable, by=by),
    }
    n_items = [len(members) for members in scales.values()]
    n_waves = len(statistics["alpha"].names) // len(scales)
    return ScaleTable(poolable, n_items * n_waves, statistics, pool_items(poolable, by=by))


def _poolable_scales(data: ScoreMatrix) -> dict[Hashable, list[Hashable]]:
    """Return the names of the ordered items of each scale that can be pooled."""
    applies = data.missing | ~np.isnan(data.scores)
    scales = {}
    for name, members in data.scales.items():
        ordered = [item for item in members if data.items[item].kind != "nominal"]
        n_people = applies[:, ordered].all(axis=1).sum()
        if len(ordered) >= 2 and n_people >= 3:
            scales[name] = [data.items[item].name for item in ordered]
    return scales


def _can_split(imputations: Imputations, wave: Hashable) -> bool:
    """Say whether every scale applies to enough people in each of several waves."""
    try:
        with captured_warnings(quietly=True):
            pool_alpha(imputations[:2], by=wave)
    except ValueError:
        warn(f"Some wave of {wave!r} lacks a scale, so the scales are pooled over all waves.")
        return False
    return True
