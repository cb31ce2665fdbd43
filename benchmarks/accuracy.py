"""Accuracy of ChainedItemImputer against mice and the other imputers, on real data."""

import numpy as np
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.model_selection import KFold

import sklearn_itemimpute as ii
from benchmarks.common import impute, options, report
from benchmarks.data import load_items, standard_mask
from benchmarks.r_peers import run_r
from sklearn_itemimpute.evaluation import compare_imputers

HIT_TARGETS = {"bfi": 0.425, "spi": 0.485, "epi": 0.75, "ds14": 0.53, "acl": 0.54}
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
    """Return each hidden cell's ranked probability score, with the draws made legal answers."""
    draws = np.array([np.rint(each).clip(truth.min(), truth.max())[hidden] for each in tables])
    m = len(draws)
    spread = sum(np.abs(draws[:each] - draws[each]).sum(axis=0) for each in range(m))
    return np.abs(draws - truth[hidden]).mean(axis=0) - spread / (m * (m - 1))


def evaluate(name, truth, X):
    """Return this questionnaire's row of the table of draws, and of that of modes."""
    hidden = np.isnan(X)
    # The score is unbiased for any m, and mice takes minutes per imputation on a wide table.
    m = 2 if X.shape[1] > 100 else 5 if X.shape[1] > 40 else 20
    call = f"mice(X, m = {m}, method = 'pmm', printFlag = FALSE)"
    _, long = run_r("mice", call, X, output="complete(result, 'long')[names(X)]")
    ours = cell_scores(impute(ii.ChainedItemImputer(), X, 20, 0), truth, hidden)
    modes = ii.ChainedItemImputer(fill="mode").fit_transform(X)

    row = {"Data": name, "Chained": f"{ours.mean():.4f}", "mice": "skipped", "Change": "skipped"}
    if long is not None:
        theirs = cell_scores(long.to_numpy().reshape(m, *X.shape), truth, hidden)
        change = 100 * (ours - theirs) / theirs.mean()
        row["mice"] = f"{theirs.mean():.4f}"
        row["Change"] = f"{change.mean():+.1f} ± {change.std() / len(change) ** 0.5:.1f}%"
    for label, imputer in OTHERS.items():
        row[label] = f"{cell_scores(impute(imputer, X, min(m, 5), 0), truth, hidden).mean():.3f}"
    hit = {"Data": name, "Hit rate of the mode": f"{np.mean(modes[hidden] == truth[hidden]):.3f}"}
    hit["Target"] = HIT_TARGETS.get(name, "")
    if name in ("bfi", "spi"):
        hit["Score on unseen rows / seen rows"] = f"{unseen_score(truth, X) / ours.mean():.3f}"
    return row, hit


def unseen_score(truth, X):
    tables = np.empty((4, *X.shape))
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        multiple = ii.MultipleImputer(n_imputations=4, random_state=0).fit(X[train])
        tables[:, test] = list(multiple.impute(X[test]))
    return cell_scores(tables, truth, np.isnan(X)).mean()


def nominal_note(vnf):
    book = ii.Codebook(nominal=list(vnf))
    imputers = [ii.ChainedItemImputer(book, fill="mode"), ii.MCAImputer(book, fill="mode")]
    ours, mca = compare_imputers(vnf.dropna(), imputers).accuracy
    return f"On the nominal items of vnf, the hit rate is {ours:.3f}, against {mca:.3f} for MCA."


def main():
    args = options(__doc__, data=True)
    further = sorted({path.stem for path in args.data.glob("*.csv")} - {*HIT_TARGETS, "vnf"})
    names = ["ds14"] if args.quick else [*HIT_TARGETS, *further]
    results = [evaluate(name, *standard_mask(load_items(args.data, name))) for name in names]
    scores, hits = zip(*results, strict=True)
    report(args, "accuracy_draws", scores)
    report(args, "accuracy_modes", hits, nominal_note(load_items(args.data, "vnf")))


if __name__ == "__main__":
    main()
