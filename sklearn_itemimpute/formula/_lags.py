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
    """Return each row's row at the wave before, or -1.

    ``waves`` has the times of the waves in the fitted table. A new row at another time may follow
    one of those, but is never the wave before another row.
    """
    assert design.person is not None
    people = design.person.codes
    times = read_times(design)
    n_waves_before = np.searchsorted(waves, times)
    is_known_wave = np.isin(times, waves)
    order = np.lexsort((times, people))
    previous = np.full(len(times), -1)
    # The second pass links the known waves that have a row at another time between them.
    for rows in (order, order[is_known_wave[order]]):
        earlier, later = rows[:-1], rows[1:]
        is_same_person = people[later] == people[earlier]
        is_next_wave = n_waves_before[later] == n_waves_before[earlier] + 1
        follows = is_same_person & is_next_wave & is_known_wave[earlier]
        previous[later[follows]] = earlier[follows]
    return previous
