"""Predict spi's ten background variables from its items, with 30% of the answers hidden."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from benchmarks.common import options, report, timed
from benchmarks.data import load
from sklearn_itemimpute import JointItemImputer, MultipleImputationRegressor, MultipleImputer
from sklearn_itemimpute.datasets import ampute


def main():
    args = options(__doc__, data=True)
    warnings.simplefilter("ignore", ConvergenceWarning)
    spi = load(args.data, "spi").dropna().to_numpy()
    X, y = ampute(spi[:, 10 : 20 if args.quick else None], 0.3, random_state=0), spi[:, :10]
    ridge = RidgeCV(np.logspace(1, 5, 17), alpha_per_target=True)
    multiple = MultipleImputer(n_imputations=10, random_state=0)
    models = {
        '`JointItemImputer(fill="mean")`': make_pipeline(JointItemImputer(fill="mean"), ridge),
        "`MultipleImputationRegressor`, m = 10": MultipleImputationRegressor(multiple, ridge),
        "`SimpleImputer`": make_pipeline(SimpleImputer(), ridge),
        "`KNNImputer`": make_pipeline(KNNImputer(), ridge),
        "`IterativeImputer`": make_pipeline(IterativeImputer(random_state=0), ridge),
    }
    folds, rows, first = KFold(5, shuffle=True, random_state=0), [], None
    for name, model in models.items():
        seconds, scores = timed(lambda model=model: cross_val_score(model, X, y, cv=folds))
        first = scores if first is None else first
        change = scores - first
        rows.append(
            {
                "Imputer": name,
                "Mean R²": f"{scores.mean():.4f}",
                "Against the first": f"{change.mean():+.4f} ± {change.std(ddof=1) / 5**0.5:.4f}",
                "Seconds": f"{seconds:.1f}",
            }
        )
    report(args, "prediction", rows, f"{len(X)} people with all ten outcomes; five folds.")


if __name__ == "__main__":
    main()
