"""Accuracy of JointItemImputer against mice and the other imputers, on real data."""

import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.model_selection import KFold

import sklearn_itemimpute as ii
from benchmarks.common import impute, options, report
from benchmarks.data import QUESTIONNAIRES, load_items, standard_mask
from benchmarks.mice import SETTINGS, mice_tables
from sklearn_itemimpute.evaluation import compare_imputers

OTHERS = {
    "Iterative": IterativeImputer(sample_posterior=True),
    "MNI": ii.MultivariateNormalImputer(),
    "MCA": ii.MCAImputer(),
    "TW-SS": ii.FactorTwoWayImputer(),
    "TW-DA": ii.BayesianTwoWayImputer(),
    "TW-E": ii.TwoWayImputer(),
    "CIMS-E": ii.CorrectedItemMeanImputer(),
    "RF": ii.ResponseFunctionImputer(),
}


def cell_scores(tables, truth, hidden):
    """Return each hidden cell's ranked probability score, with draws rounded to valid answers."""
    draws = np.array([np.rint(each).clip(truth.min(), truth.max())[hidden] for each in tables])
    m = len(draws)
    pair_distances = sum(np.abs(draws[:each] - draws[each]).sum(axis=0) for each in range(m))
    return np.abs(draws - truth[hidden]).mean(axis=0) - pair_distances / (m * (m - 1))


def against_mice(name, truth, X, ours, slowest):
    """Return the row that compares with each setting of mice, and the change against its best."""
    # The score is unbiased for any m, and mice takes minutes per imputation on a wide table.
    m = 2 if X.shape[1] > 100 else 4 if X.shape[1] > 40 else 10
    row, theirs = {"Data": name, "Joint": f"{ours.mean():.4f}"}, []
    for setting in SETTINGS:
        takes_hours = {"polr": X.shape[1] > 100, "cart": X.size > 300_000}.get(setting)
        tables = None if takes_hours and not slowest else mice_tables(X, m, setting)
        row[setting] = "skipped"
        if tables is not None:
            theirs.append(cell_scores(tables, truth, np.isnan(X)))
            row[setting] = f"{theirs[-1].mean():.4f}"
    if not theirs:
        return row, np.nan
    best = min(theirs, key=np.mean)
    change = 100 * (ours - best) / best.mean()
    row["Against the best"] = f"{change.mean():+.1f} ± {change.std() / len(change) ** 0.5:.1f}%"
    return row, change.mean()


def against_others(name, truth, X, ours):
    row = {"Data": name, "Joint": f"{ours.mean():.3f}"}
    for label, imputer in OTHERS.items():
        tables = impute(imputer, X, 2 if X.shape[1] > 100 else 5, 0)
        row[label] = f"{cell_scores(tables, truth, np.isnan(X)).mean():.3f}"
    return row


def mode_accuracy(name, truth, X, ours):
    hits = (ii.JointItemImputer(fill="mode").fit_transform(X) == truth)[np.isnan(X)]
    return {
        "Data": name,
        "Hit rate of the mode": f"{hits.mean():.3f}",
        "Score on unseen rows / seen rows": f"{unseen_score(truth, X) / ours.mean():.3f}",
    }


def unseen_score(truth, X):
    tables = np.empty((4, *X.shape))
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        multiple = ii.MultipleImputer(n_imputations=4, random_state=0).fit(X[train])
        tables[:, test] = list(multiple.impute(X[test]))
    return cell_scores(tables, truth, np.isnan(X)).mean()


def nominal_note(vnf):
    book = ii.Codebook(nominal=list(vnf))
    imputers = [ii.JointItemImputer(book, fill="mode"), ii.MCAImputer(book, fill="mode")]
    ours, mca = compare_imputers(vnf.dropna(), imputers).accuracy
    return f"On the nominal items of vnf, the hit rate is {ours:.3f}, against {mca:.3f} for MCA."


def main():
    args = options(__doc__, data=True, parts=["mice", "slowest", "others"])
    cases = []
    for name in QUESTIONNAIRES[: 1 if args.quick else None]:
        truth, X = standard_mask(load_items(args.data, name))
        ours = cell_scores(impute(ii.JointItemImputer(), X, 20, 0), truth, np.isnan(X))
        cases.append((name, truth, X, ours))
    if "mice" in args.parts:
        results = [against_mice(*case, "slowest" in args.parts) for case in cases]
        rows, changes = zip(*results, strict=True)
        note = f"Mean change {np.mean(changes):+.1f}%, median {np.median(changes):+.1f}%."
        report(args, "accuracy_mice", rows, note)
    if "others" in args.parts:
        report(args, "accuracy_draws", [against_others(*case) for case in cases])
        note = nominal_note(load_items(args.data, "vnf"))
        report(args, "accuracy_modes", [mode_accuracy(*case) for case in cases], note)


if __name__ == "__main__":
    main()
