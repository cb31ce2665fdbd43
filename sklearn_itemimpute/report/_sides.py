"""What a report compares: the arms, or else the waves."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sklearn_itemimpute._utils import BoolArray, warn
from sklearn_itemimpute.codebook import Factor
from sklearn_itemimpute.design import Answer, read_column
from sklearn_itemimpute.inference import (
    PooledContrasts,
    PooledEstimate,
    pool_difference,
    pool_marginal_means,
)
from sklearn_itemimpute.multiple import Imputations, ReferenceShift, study_of
from sklearn_itemimpute.report._waves import has_order
from sklearn_itemimpute.table import Design, ScoreMatrix

# More groups than this are countries or sites, of which none is a reference.
_MAX_ARMS = 12


class Level(NamedTuple):
    """An arm or a wave, its position among those of its column, and a mask of its rows."""

    column: Hashable
    answer: Answer
    rank: int
    rows: BoolArray

    def __str__(self) -> str:
        text = str(self.answer).removesuffix(" 00:00:00")  # A date is shown without its time.
        return f"{self.column}={text}"


@dataclass(frozen=True)
class Difference:
    """One scale's mean in an arm or a wave, less that in the ``reference``.

    Arms are compared at one ``wave``, if there are any.
    """

    scale: Hashable
    reference: Level
    other: Level
    wave: Level | None = None
    is_adjusted: bool = False

    @property
    def title(self) -> str:
        """Its name."""
        when = f" at {self.wave}" if self.wave else ""
        how = ", adjusted for the baseline" if self.is_adjusted else ""
        return f"{self.scale}{when}, {self.other} minus {self.reference}{how}"

    def rows_of(self, side: Level) -> BoolArray:
        """Return the rows of one side whose scores are compared."""
        return side.rows & self.wave.rows if self.wave else side.rows

    def pool(self, imputations: Imputations) -> PooledEstimate:
        """Pool it."""
        if self.wave and self.is_adjusted:
            differences = adjusted_differences(imputations, self.scale, self.reference, self.wave)
            return differences[f"{self.other.answer} - {self.reference.answer}"]
        both = imputations.filter(self.rows_of(self.reference) | self.rows_of(self.other))
        return pool_difference(both, self.scale, by=self.reference.column)


@dataclass(frozen=True)
class Sides:
    """The ``arms``, of which the first is the reference, and the ``waves`` in order.

    ``starts_at_baseline`` is False if a filter has dropped the study's first wave.
    """

    arms: Sequence[Level]
    waves: Sequence[Level]
    starts_at_baseline: bool = True

    @classmethod
    def find(cls, imputations: Imputations, design: Design) -> "Sides":
        """Read the codebook's ``by`` and ``wave``."""
        by = design.by
        wave = design.wave
        if wave and len(wave.present) > 1 and not has_order(imputations, wave):
            warn(
                f"The waves of {wave.names[0]!r} have no known order, so nothing is compared. "
                "List them in categories."
            )
            return cls([], [])
        arms = []
        if by and len(by.names) == 1 and 2 <= len(by.present) <= _MAX_ARMS:
            arms = _levels(imputations, by.names[0])
        if not wave:
            return cls(arms, [])
        study = study_of(imputations)
        # The reference of a reference-based imputation is that of the comparisons too.
        shifts = [shift for run in study.runs for shift in run.shifts]
        references = [shift.group for shift in shifts if isinstance(shift, ReferenceShift)]
        arms.sort(key=lambda arm: arm.answer not in references)
        waves = _levels(imputations, wave.names[0])
        all_waves, _ = read_column(study.reference_table(), wave.names[0], study.codebook)
        return cls(arms, waves, starts_at_baseline=waves[0].answer == all_waves[0])

    def waves_of(self, data: ScoreMatrix, scale: Hashable) -> list[Level]:
        """Return the waves that asked a scale: those in which someone answered each of its items.

        A follow-up item need not apply to anyone.
        """
        items = [item for item in data.scales[scale] if not data.items[item].is_routed]
        is_answered = ~np.isnan(data.scores[:, items])
        is_answered = is_answered[:, is_answered.any(axis=0)]
        return [wave for wave in self.waves if is_answered[wave.rows].any(axis=0).all()]

    def has_baseline(self, waves: Sequence[Level]) -> bool:
        """Say whether a scale's waves are the study's first, and a later one."""
        return self.starts_at_baseline and len(waves) > 1 and waves[0] is self.waves[0]

    def differences(self, scale: Hashable, waves: Sequence[Level]) -> list[Difference]:
        """Compare each arm with the first at a scale's last wave; or its last wave and first."""
        if not self.arms:
            return [Difference(scale, waves[0], waves[-1])] if len(waves) > 1 else []
        if self.waves and not waves:
            return []
        reference, *others = self.arms
        last = waves[-1] if waves else None
        is_adjusted = self.has_baseline(waves)
        differences = []
        for other in others:
            # A plain difference is always the later group's less the earlier one's.
            is_swapped = not is_adjusted and other.rank < reference.rank
            pair = (other, reference) if is_swapped else (reference, other)
            differences.append(Difference(scale, *pair, wave=last, is_adjusted=is_adjusted))
        return differences


def adjusted_differences(
    imputations: Imputations, scale: Hashable, reference: Level, wave: Level
) -> PooledContrasts:
    """Regress a wave's score on the baseline's and on the arm, and compare each arm with one."""
    score = Factor(str(scale))
    arm = Factor(str(reference.column))
    formula = f"{score} ~ baseline({score}) + C({arm})"
    at_wave = imputations.filter(wave.rows)
    return pool_marginal_means(at_wave, formula, arm.name, reference=reference.answer).differences


def _levels(imputations: Imputations, column: Hashable) -> list[Level]:
    answers, codes = read_column(imputations.original, column, imputations.codebook)
    return [Level(column, answer, rank, codes == rank) for rank, answer in enumerate(answers)]
