"""Whether the answers to which ``impute_proba`` gives 30% come true 30% of the time."""

import numpy as np
from sklearn.model_selection import KFold

from benchmarks.common import options, report
from benchmarks.data import QUESTIONNAIRES, load_items, standard_mask
from sklearn_itemimpute import JointItemImputer

EDGES = np.linspace(0, 1, 11)


def forecasts(truth, X):
    """Return, for each category of each hidden answer, two probabilities and what happened.

    They are the imputer's, and the item's own proportions. Both are learnt from other people.
    """
    parts = []
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        imputer = JointItemImputer(fill="mean").fit(X[train])
        for item, found in imputer.impute_proba(X[test]).items():
            hidden, answers = np.isnan(X[test, item]), imputer.categories_[item]
            counts = np.sum(X[train, item][:, None] == answers, axis=0)
            plain = np.tile(counts / counts.sum(), (hidden.sum(), 1))
            happened = truth[test, item][hidden, None] == answers
            parts.append([each.ravel() for each in (found[hidden], plain, happened)])
    return np.hstack(parts)


def by_tenths(said, happened):
    """Return the count, the mean probability and the proportion that came true, in each tenth."""
    bins = np.digitize(said, EDGES[1:-1])
    counts = np.bincount(bins, minlength=10)
    return counts, *(np.bincount(bins, each, 10) / counts.clip(1) for each in (said, happened))


def main():
    args = options(__doc__, data=True)
    rows = []
    for name in [*QUESTIONNAIRES, "gcbs", "youth_depression"][: 1 if args.quick else None]:
        said, plain, happened = forecasts(*standard_mask(load_items(args.data, name)))
        counts, mean, observed = by_tenths(said, happened)
        skill = 1 - np.mean((said - happened) ** 2) / np.mean((plain - happened) ** 2)
        gap = np.average(abs(mean - observed), weights=counts)
        rows.append(
            {
                "Data": name,
                "Mean gap, in points": f"{100 * gap:.1f}",
                "Above 50%: said": f"{100 * said[said > 0.5].mean():.1f}%",
                "Above 50%: came true": f"{100 * happened[said > 0.5].mean():.1f}%",
                "Brier score, against the item's proportions": f"{-100 * skill:+.0f}%",
            }
        )
    report(args, "calibration", rows)


if __name__ == "__main__":
    main()
