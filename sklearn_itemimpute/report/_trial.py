"""The two tables of a trial: the scores by arm and visit, and the arms' adjusted differences."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import PlainTable, labels_of, warn
from sklearn_itemimpute.inference import PooledDescriptives, pool_descriptives
from sklearn_itemimpute.multiple import Imputations
from sklearn_itemimpute.report._sides import Level, Sides, adjusted_differences

# With more, as in a diary, the tables are too long to read.
_MAX_WAVES = 12
_COLUMNS = ("estimate", "std_error", "ci_low", "ci_high", "p_value", "p_holm")


@dataclass(frozen=True)
class TrialTables:
    """One scale's tables. It has no ``differences`` if it lacks a baseline."""

    scale: Hashable
    descriptives: PooledDescriptives
    differences: PlainTable | None


def tabulate_trial(
    imputations: Imputations, sides: Sides, waves_by_scale: Mapping[Hashable, Sequence[Level]]
) -> list[TrialTables]:
    """Return each scale's tables, if there are arms and a few waves."""
    if not (sides.arms and 1 < len(sides.waves) <= _MAX_WAVES):
        return []
    tables = []
    for scale, waves in waves_by_scale.items():
        if len(waves) < 2:
            continue
        try:
            asked = imputations.filter(np.any([wave.rows for wave in waves], axis=0))
            by = [sides.arms[0].column, waves[0].column]
            descriptives = pool_descriptives(asked, [scale], by=by)
            differences = None
            if sides.has_baseline(waves):
                differences = _differences(imputations, scale, sides.arms[0], waves[1:])
        except ValueError as error:
            warn(f"The table of {scale} by arm and visit is left out. {error}")
            continue
        tables.append(TrialTables(scale, descriptives, differences))
    return tables


def _differences(
    imputations: Imputations, scale: Hashable, reference: Level, follow_ups: Sequence[Level]
) -> PlainTable:
    """Stack the differences at each follow-up, each from a regression of its own."""
    by_wave = [adjusted_differences(imputations, scale, reference, wave) for wave in follow_ups]
    names = []
    for wave, differences in zip(follow_ups, by_wave, strict=True):
        names += [f"{wave}: {label}" for label in labels_of(differences)]
    columns = {
        name: np.concatenate([getattr(differences, name) for differences in by_wave])
        for name in _COLUMNS
    }
    remarks = ["p holm is adjusted for the differences at the same visit (Holm, 1979)."]
    if len(names) == len(follow_ups):  # With two arms, there is nothing to adjust for.
        del columns["p_holm"]
        remarks = []
    return PlainTable(names, columns, remarks=[*remarks, "95% intervals."])
