"""The tables that the benchmarks run on."""

import numpy as np
import pandas as pd

from sklearn_itemimpute.datasets import make_questionnaire

ITEM_COLUMNS = {
    "bfi": slice(0, 25),
    "spi": slice(10, None),
    "epi": slice(None),
    "ds14": slice(2, None),
    "acl": slice(None),
    "vnf": slice(None),
    "youth_depression": slice(26),
    "army_companies": slice(2, None),
    "graham_three_form": slice(2, None),
    "help_trial": slice(9, None),
    "nhanes_phq9": slice(12, None),
    "timss_booklets": slice(2, None),
}
# Those with ordered answers and complete rows, for the standard mask.
QUESTIONNAIRES = [
    *("ds14", "nhanes_phq9", "army_companies", "sdo_five_waves", "bfi"),
    *("help_trial", "epi", "spi", "acl"),
]
BFI_REVERSED = ["A1", "C4", "C5", "E1", "E2", "O2", "O5"]


def simulated(n_people, n_items):
    """Return five correlated scales, keyed one way, with 10% of the cells missing."""
    X, book = make_questionnaire(
        n_people, n_scales=5, n_items_per_scale=n_items // 5, as_frame=False, random_state=0
    )
    X[:, book.reverse] = 6 - X[:, book.reverse]
    X = np.ascontiguousarray(X[:, :-1])
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    return X


def load(folder, name):
    """Read one of the real questionnaires."""
    if folder is None:
        raise SystemExit("Pass --data FOLDER; docs/benchmarks.md says where each file comes from.")
    return pd.read_csv(folder / f"{name}.csv")


def load_items(folder, name):
    """Read its item columns. Those of a file that is not listed above are all its columns."""
    return load(folder, name).iloc[:, ITEM_COLUMNS.get(name, slice(None))]


def standard_mask(items):
    """Return the complete rows, and the same with 15% of the cells hidden."""
    truth = items.dropna().to_numpy(dtype=float)
    hidden = np.random.default_rng(0).random(truth.shape) < 0.15
    return truth, np.where(hidden, np.nan, truth)
