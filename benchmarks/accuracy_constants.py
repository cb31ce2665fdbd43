"""The default imputer's accuracy when one of the shrinkage's constants is halved or doubled."""

from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import cell_scores
from benchmarks.common import impute, options, report
from benchmarks.data import QUESTIONNAIRES, load_items, standard_mask
from sklearn_itemimpute import JointItemImputer
from sklearn_itemimpute._numerics.normal import _shrinkage

# Each questionnaire, and how many of its first rows to take.
SAMPLES = [
    *((name, None) for name in [*QUESTIONNAIRES, "gcbs", "youth_depression"]),
    *[("bfi", 200), ("spi", 200), ("acl", 100)],
]
MOST_CELLS = 100_000
CONSTANTS = {
    "PRIOR_PEOPLE_PER_COLUMN": (1.5, 6.0),
    "PEOPLE_PER_COLUMN_TO_FADE": (1.5, 6.0),
    "CROSS_LOADING_PRIOR": (0.125, 0.5),
}


def losses(truth, X):
    """Return the draws' ranked probability score, and the RMSE of the means."""
    hidden = np.isnan(X)
    draws = impute(JointItemImputer(), X, 10, 0)
    means = JointItemImputer(fill="mean").fit_transform(X)
    return cell_scores(draws, truth, hidden).mean(), np.sqrt(np.mean((means - truth)[hidden] ** 2))


def main():
    args = options(__doc__, data=True)
    samples = []
    for name, n_rows in SAMPLES[: 1 if args.quick else None]:
        truth, X = standard_mask(load_items(args.data, name))
        if X[:n_rows].size < MOST_CELLS:
            samples.append((truth[:n_rows], X[:n_rows]))
    usual = np.array([losses(*sample) for sample in samples])
    rows = []
    for constant, values in CONSTANTS.items():
        for value in values:
            with patch.object(_shrinkage, constant, value):
                changed = np.array([losses(*sample) for sample in samples])
            percentages = 100 * (changed / usual - 1)
            row = {"Constant": f"`{constant}`", "Value": value}
            for name, changes in zip(("Draws' score", "RMSE"), percentages.T, strict=True):
                row[f"{name}: mean"] = f"{changes.mean():+.1f}%"
                row[f"{name}: worst"] = f"{changes.max():+.1f}%"
            rows.append(row)
    note = f"Over the {len(samples)} samples of under {MOST_CELLS:,} cells."
    report(args, "accuracy_constants", rows, note)


if __name__ == "__main__":
    main()
