"""Find the row that ``lag()`` refers to: the same person's, at the wave before."""

import numpy as np

from sklearn_itemimpute._utils import FloatArray, IntArray, listing
from sklearn_itemimpute.codebook import Formula
from sklearn_itemimpute.design import read_times
from sklearn_itemimpute.table import Design


def wave_times(design: Design, formula: Formula) -> FloatArray:
    """Return the distinct times of the waves, which ``lag()`` counts in."""
    if design.wave is None:
        raise ValueError(
            f"The formula '{formula}' has lag(), which needs person= and wave= in the codebook."
        )
    times = read_times(design)
    if np.isnan(times).any():
        raise ValueError(
            f"The formula '{formula}' has lag(), but the waves "
            f"{listing(label[0] for label in design.wave.present)} have no known order. Make "
            f"{design.wave.names[0]!r} a number or a date."
        )
    return np.unique(times)


def previous_rows(design: Design, waves: FloatArray) -> IntArray:
    """Return each row's row at the wave before, or -1. ``waves`` has their times."""
    assert design.person is not None
    people = design.person.codes
    times = read_times(design)
    wave_numbers = np.searchsorted(waves, times)
    order = np.lexsort((times, people))
    earlier, later = order[:-1], order[1:]
    is_same_person = people[later] == people[earlier]
    is_next_wave = wave_numbers[later] == wave_numbers[earlier] + 1
    follows = is_same_person & is_next_wave
    previous = np.full(len(times), -1)
    previous[later[follows]] = earlier[follows]
    return previous
