"""The pooled table of a questionnaire's scales."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sklearn_itemimpute._utils import TabularResult, captured_warnings, listing, notes_of, warn
from sklearn_itemimpute.inference import PooledEstimate, pool_alpha, pool_scalability, pool_scores
from sklearn_itemimpute.multiple import Imputations, study_of
from sklearn_itemimpute.report._waves import read_design, with_waves_in_order


@dataclass(frozen=True, repr=False, eq=False)
class ScaleTable(TabularResult):
    """Alpha, H and the mean score of each scale, perhaps in each wave.

    ``imputations`` has a codebook of these scales alone.
    """

    imputations: Imputations
    n_items: list[int]
    statistics: dict[str, PooledEstimate]

    def _row_names(self) -> Sequence[object]:
        return self.statistics["alpha"].labels or ()

    def _columns(self) -> Mapping[str, Any]:
        columns: dict[str, Any] = {"items": self.n_items}
        for name, pooled in self.statistics.items():
            values = zip(pooled.estimate, pooled.ci_low, pooled.ci_high, strict=True)
            columns[name] = [
                "undefined" if np.isnan(each[0]) else "{:.3f} [{:.3f}, {:.3f}]".format(*each)
                for each in values
            ]
        return columns

    def _notes(self) -> list[str]:
        return max(map(notes_of, self.statistics.values()), key=len)


def pool_scales(imputations: Imputations) -> ScaleTable | None:
    """Pool every scale that has two ordered items and three people to whom they all apply."""
    if imputations.codebook.scales == {}:
        return None
    imputations = with_waves_in_order(imputations)
    _, data = study_of(imputations).observed_scores()
    applies = data.missing | ~np.isnan(data.scores)
    scales = {}
    for name, members in data.scales.items():
        ordered = [item for item in members if data.items[item].kind != "nominal"]
        if len(ordered) > 1 and applies[:, ordered].all(axis=1).sum() >= 3:
            scales[name] = [data.items[item].name for item in ordered]
    if imputations.codebook.scales and (
        skipped := [name for name in data.scales if name not in scales]
    ):
        warn(
            f"Scale {listing(skipped)} is not pooled. A scale needs two ordered items, and three "
            "people to whom all of its items apply."
        )
    if not scales:
        return None
    poolable = imputations.with_codebook(
        replace(
            imputations.codebook,
            items=[item.name for item in data.items],
            scales=scales,
            analyses=None,
        )
    )
    statistics: dict[str, Any] = {"alpha": pool_alpha, "H": pool_scalability, "mean": pool_scores}
    # An average over the waves describes none of them.
    wave = read_design(imputations.original, imputations.codebook).wave
    by = wave.names[0] if wave and len(wave.present) > 1 else None
    by = by if by is None or _can_split(poolable, by) else None
    pooled = {name: pool(poolable, by=by) for name, pool in statistics.items()}
    lengths = list(map(len, scales.values()))
    return ScaleTable(poolable, lengths * (len(pooled["alpha"].names) // len(lengths)), pooled)


def _can_split(imputations: Imputations, wave: Hashable) -> bool:
    """Say whether every scale applies to enough people in each of several waves."""
    try:
        with captured_warnings(quietly=True):
            pool_alpha(imputations[:2], by=wave)
    except ValueError:
        warn(f"Some wave of {wave!r} lacks a scale, so the scales are pooled over all waves.")
        return False
    return True
