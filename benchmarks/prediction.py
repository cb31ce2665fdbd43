"""Imputers as the first step of a Pipeline, on real prediction tasks."""

import time
import warnings
from collections import Counter, defaultdict

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer, SimpleImputer
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.common import options, report
from benchmarks.prediction_tasks import IN_NEW_ROWS, all_tasks
from sklearn_itemimpute import JointItemImputer

OURS = "Joint"
OWN_NAN = "Own NaN"
N_BOOTSTRAPS = 200


def with_dummies(table):
    """Return numbers, with a column per label. A missing label is NaN in each of its columns."""
    columns = []
    for _, column in table.items():
        if column.dtype == "category":
            column = pd.get_dummies(column, dtype=float).mask(column.isna(), axis=0)
        columns.append(np.asarray(column, dtype=float))
    return np.column_stack(columns)


def imputers():
    """Ours reads the table as it is. The peers need numbers, which are scaled for them."""
    encode = FunctionTransformer(with_dummies)
    return {
        OURS: make_pipeline(JointItemImputer(), encode),
        "Simple": make_pipeline(encode, SimpleImputer()),
        "Iterative": make_pipeline(encode, StandardScaler(), IterativeImputer(random_state=0)),
        "KNN": make_pipeline(encode, StandardScaler(), KNNImputer(n_neighbors=20)),
        OWN_NAN: encode,
    }


def models(is_binary):
    linear = LogisticRegression(C=0.02) if is_binary else RidgeCV(np.logspace(0, 4, 13))
    trees = HistGradientBoostingClassifier if is_binary else HistGradientBoostingRegressor
    return {
        "linear": make_pipeline(StandardScaler(), linear),
        "boosting": trees(
            learning_rate=0.05, max_depth=3, max_iter=100, max_features=0.2, random_state=0
        ),
    }


def indicators(task, table):
    """Return the columns that say what is missing. Every imputer gets the same."""
    is_missing = table.isna().to_numpy()
    by_kind = {"none": is_missing[:, :0]}
    if task.missing != IN_NEW_ROWS:  # In complete rows they would be constant.
        by_kind["per column"] = is_missing[:, task.training.isna().any()]
        by_kind["one proportion"] = is_missing.mean(axis=1, keepdims=True)
    return by_kind


def cross_validate(imputer, task):
    """Return the out-of-fold predictions by model and indicators, and the imputer's time."""
    y = task.y
    is_binary = y.dtype == bool
    predictions = defaultdict(lambda: np.empty(len(y)))
    seconds = 0.0
    for train, test in KFold(5, shuffle=True, random_state=0).split(y):
        training = task.training.iloc[train]
        new = task.new.iloc[test]
        start = time.process_time()
        fitted = clone(imputer)
        completed_training = fitted.fit_transform(training, y[train])
        completed_new = fitted.transform(new)
        seconds += time.process_time() - start
        for name, model in models(is_binary).items():
            if name == "linear" and isinstance(imputer, FunctionTransformer):  # No imputer.
                continue
            for kind, added in indicators(task, training).items():
                model.fit(np.hstack([completed_training, added]), y[train])
                rows = np.hstack([completed_new, indicators(task, new)[kind]])
                predicted = model.predict_proba(rows)[:, 1] if is_binary else model.predict(rows)
                predictions[name, kind][test] = predicted
    return predictions, seconds


def compare(y, predictions):
    """Return the scores, and our leads over two rivals with their bootstrap standard errors."""
    metric = roc_auc_score if y.dtype == bool else r2_score
    scores = {name: metric(y, predicted) for name, predicted in predictions.items()}
    best = max(scores.keys() - {OURS}, key=scores.get)
    samples = np.random.default_rng(0).integers(len(y), size=(N_BOOTSTRAPS, len(y)))
    resampled = {
        name: np.array([metric(y[rows], predictions[name][rows]) for rows in samples])
        for name in {OURS, "Simple", best}
    }
    leads = {}
    for label, rival in [("Simple", "Simple"), ("the best", best)]:
        error = np.std(resampled[OURS] - resampled[rival])
        leads[f"Lead over {label}"] = (scores[OURS] - scores[rival], error)
    return scores | leads


def tally(leads):
    """Count the leads above, within and below two standard errors."""
    ahead = sum(lead > 2 * error for lead, error in leads)
    behind = sum(lead < -2 * error for lead, error in leads)
    return f"{ahead} / {len(leads) - ahead - behind} / {behind}"


def summarise(args, table, times):
    def as_text(score):
        return "" if np.isnan(score) else f"{score:.3f}"

    labels = ["Missing values", "Model", "Indicators"]
    leads = ["Lead over Simple", "Lead over the best"]
    summary = []
    for group, rows in table.groupby(labels, sort=False):
        means = {method: as_text(rows[method].mean()) for method in times}
        counts = {name.replace("Lead over", "Against"): tally(rows[name]) for name in leads}
        summary.append(dict(zip(labels, group, strict=True)) | means | counts)
    seconds = [f"{method} {total:.1f}" for method, total in times.items() if method != OWN_NAN]
    report(args, "prediction", summary, f"The imputers' total seconds: {', '.join(seconds)}.")
    table[list(times)] = table[list(times)].map(as_text)
    table[leads] = table[leads].map(lambda lead: "{:+.3f} ± {:.3f}".format(*lead))
    report(args, "prediction_rows", table[["Task", "How", *labels, *times, *leads]])


def main():
    args = options(__doc__, data=True)
    warnings.simplefilter("ignore")
    tasks = all_tasks(args.data)
    JointItemImputer().fit_transform(tasks[0].training, tasks[0].y)  # Compile before timing.
    rows = []
    times = Counter()
    for task in tasks[4:5] if args.quick else tasks:
        results = {}
        for method, imputer in imputers().items():
            with threadpool_limits(1):
                results[method], seconds = cross_validate(imputer, task)
            times[method] += seconds
        for model, kind in results[OURS]:
            by_method = {
                method: predictions[model, kind]
                for method, predictions in results.items()
                if (model, kind) in predictions
            }
            labels = {"Task": task.name, "Missing values": task.missing, "How": task.how}
            labels |= {"Model": model, "Indicators": kind}
            rows.append(labels | compare(task.y, by_method))
    summarise(args, pd.DataFrame(rows), times)


if __name__ == "__main__":
    main()
