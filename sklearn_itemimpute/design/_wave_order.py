"""The order of a study's waves, which may be numbers, dates or words."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sklearn_itemimpute._utils import FloatArray
from sklearn_itemimpute.design._answering import Answer
from sklearn_itemimpute.design._occasions import read_times
from sklearn_itemimpute.table import Design

_STAGES = ["baseline", "pre", "pretest", "mid", "post", "posttest", "followup"]
# A date must begin with its year, so that its numbers sort it.
_NUMBER_OR_DATE = re.compile(r"\d{4}(-\d\d)+|\d+")


@dataclass(frozen=True)
class WaveOrder:
    """Gives each wave a time. ``words`` has the waves in order, if they are no times themselves."""

    words: Sequence[Answer] = ()

    @classmethod
    def find(cls, design: Design, declared: Sequence[Answer]) -> "WaveOrder | None":
        """Take the waves' times, or else the declared order, or else that of their wording."""
        assert design.wave is not None
        if not np.isnan(read_times(design)).any():
            return cls()
        labels = [label for (label,) in design.wave.present]
        words = declared if set(labels) <= set(declared) else order_by_wording(labels)
        return cls(words) if words else None

    def times(self, design: Design) -> FloatArray:
        """Return each row's time. That of a word is its position, or NaN if it is unknown."""
        assert design.wave is not None
        if not self.words:
            return read_times(design)
        position_of = {word: float(position) for position, word in enumerate(self.words)}
        positions = [position_of.get(label, np.nan) for (label,) in design.wave.labels]
        return np.array(positions)[design.wave.codes]


def order_by_wording(labels: Sequence[Answer]) -> list[Answer] | None:
    """Sort labels that name a study's stages, or that differ only in one number or date.

    A "baseline" may go before numbered ones. Return None for any other labels.
    """
    stages = {label: re.sub("[^a-z0-9]", "", str(label).casefold()) for label in labels}
    if set(stages.values()) <= set(_STAGES):
        return sorted(labels, key=lambda label: _STAGES.index(stages[label]))
    baseline = [label for label in labels if stages[label] == "baseline"]
    numbered = [label for label in labels if label not in baseline]
    templates = {_NUMBER_OR_DATE.sub("#", str(label)) for label in numbered}
    if len(templates) == 1 and templates.pop().count("#") == 1:
        return [*baseline, *sorted(numbered, key=_numbers_in)]
    return None


def _numbers_in(label: object) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", str(label))]
