"""Time of JointItemImputer against predictive mean matching, in R and in Python."""

import importlib.util

import numpy as np
from scipy.stats import gmean

from benchmarks.common import impute, options, report, timed
from benchmarks.data import QUESTIONNAIRES, load_items, standard_mask
from benchmarks.r_peers import or_skipped, run_r
from sklearn_itemimpute import JointItemImputer


def pystatistics_seconds(X, repeats):
    """Return its time for twenty imputations. On a wide table, two count ten times."""
    if not importlib.util.find_spec("pystatistics"):
        return np.nan
    from pystatistics.mice import mice

    m = 2 if X.shape[1] > 100 else 20
    return timed(lambda: mice(X, n_imputations=m, seed=0).completed_datasets(), repeats)[0] * 20 / m


def seconds(X):
    """Return our time for one and for twenty, mice's for one in two ways, and pystatistics's."""
    # Each imputation of mice is a separate chain, so twenty take twenty times as long as one.
    repeats = 1 if X.shape[1] > 100 else 3
    call = "mice(X, m = 1, method = 'pmm', printFlag = FALSE)"
    theirs, _ = run_r("mice", call, X, repeats=repeats)
    quick = "mice(X, m = 1, method = 'pmm', predictorMatrix = quickpred(X), printFlag = FALSE)"
    picked, _ = run_r("mice", quick, X, repeats=repeats)
    alone, _ = timed(lambda: JointItemImputer(fill="draw").fit_transform(X), repeats)
    twenty, _ = timed(lambda: list(impute(JointItemImputer(), X, 20, 0)), repeats)
    return alone, twenty, theirs or np.nan, picked or np.nan, pystatistics_seconds(X, repeats)


def main():
    args = options(__doc__, data=True)
    names = QUESTIONNAIRES[: 1 if args.quick else None]
    tables = {name: standard_mask(load_items(args.data, name))[1] for name in names}
    tables["bfi, first rows"] = standard_mask(load_items(args.data, "bfi"))[1][:200]
    JointItemImputer().fit_transform(tables["bfi, first rows"])  # Loads the kernels.
    alone, twenty, theirs, picked, python = np.array([seconds(X) for X in tables.values()]).T
    rows = {
        "Data": list(tables),
        "People x items": ["{} x {}".format(*X.shape) for X in tables.values()],
        "mice, one (s)": [or_skipped(each, 2) for each in theirs],
        "Ours, one (s)": [f"{each:.3f}" for each in alone],
        "Ours, twenty (s)": [f"{each:.3f}" for each in twenty],
        "Times faster, one": [or_skipped(each, 0) for each in theirs / alone],
        "Times faster, twenty": [or_skipped(each, 0) for each in 20 * theirs / twenty],
        "The same, against quickpred": [or_skipped(each, 0) for each in 20 * picked / twenty],
        "The same, against pystatistics": [or_skipped(each, 1) for each in python / twenty],
    }
    note = (
        f"Geometric means: {or_skipped(gmean(theirs / alone), 0)} times for one imputation, "
        f"and {or_skipped(gmean(20 * theirs / twenty), 0)} times for twenty; "
        f"against quickpred, {or_skipped(gmean(20 * picked / twenty), 0)}; "
        f"against pystatistics, {or_skipped(gmean(python / twenty), 1)}."
    )
    report(args, "speed_mice", rows, note)


if __name__ == "__main__":
    main()
