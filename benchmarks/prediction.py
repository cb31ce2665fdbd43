"""Imputers as the first step of a Pipeline, on real prediction tasks with answers hidden."""

import importlib.util
import time
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin, clone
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
from benchmarks.data import load
from benchmarks.studies import standardised
from sklearn_itemimpute import JointItemImputer

OURS, OWN_NAN = "Joint", "Own NaN"
N_BOOTSTRAPS = 200


class Task(NamedTuple):
    """Complete answers, the target, and each item's scale."""

    X: np.ndarray
    y: np.ndarray
    scales: np.ndarray

    @classmethod
    def from_table(cls, items, target, sizes):
        kept = items.notna().all(axis=1) & target.notna()
        scales = np.repeat(np.arange(len(sizes)), sizes)
        return cls(items[kept].to_numpy(float), target[kept].to_numpy(), scales)


def tasks(folder):
    names = ("bfi", "spi", "army_companies", "help_trial", "sdo_five_waves")
    bfi, spi, army, trial, sdo = (load(folder, name) for name in names)
    trial = trial[trial["TIME"] == 0]
    return {
        "bfi: gender": Task.from_table(bfi.iloc[:, :25], bfi["gender"] == 2, [5] * 5),
        "spi: health": Task.from_table(spi.iloc[:, 10:40], spi["health"], [10] * 3),
        "Army: hostility": Task.from_table(
            army.iloc[:, 2:16], army.iloc[:, 16:].mean(axis=1), [11, 3]
        ),
        "HELP: mental health": Task.from_table(trial.iloc[:, 9:], trial["MCS"], [20, 10]),
        "SDO: fifth year": Task.from_table(
            sdo.iloc[:, :16], sdo.iloc[:, 16:].mean(axis=1), [4] * 4
        ),
    }


def hide(task, how, rng):
    """Hide about 30% of the answers."""
    if how == "whole scales":
        hidden = (rng.random((len(task.X), task.scales.max() + 1)) < 0.3)[:, task.scales]
    else:
        risk = 0.5 * (how == "informative") * standardised(1.0 * task.y)[:, None]
        hidden = rng.random(task.X.shape) < expit(risk - 0.87)
    return np.where(hidden, np.nan, task.X)


class MiceForest(TransformerMixin, BaseEstimator):
    """miceforest without mean matching, whose random donors would only add noise here."""

    def fit_transform(self, X, y=None):
        from miceforest import ImputationKernel

        self.kernel_ = ImputationKernel(_named(X), mean_match_candidates=0, random_state=0)
        self.kernel_.mice(3, num_threads=1)
        return np.hstack([self.kernel_.complete_data(), np.isnan(X)])

    def transform(self, X):
        completed = self.kernel_.impute_new_data(_named(X), random_state=0).complete_data()
        return np.hstack([completed, np.isnan(X)])


def _named(X):
    return pd.DataFrame(X).add_prefix("q")


def imputers():
    """Each adds an indicator per item. Those are dropped again for the rows without them."""
    found = {
        OURS: JointItemImputer(add_indicator=True),
        "Simple": SimpleImputer(add_indicator=True),
        "Iterative": IterativeImputer(add_indicator=True, random_state=0),
        "KNN": KNNImputer(n_neighbors=20, add_indicator=True),
        "miceforest": MiceForest(),
        OWN_NAN: FunctionTransformer(),
    }
    if not importlib.util.find_spec("miceforest"):
        print("miceforest is not installed, and is skipped.")
        del found["miceforest"]
    return found


def models(is_binary):
    linear = LogisticRegression(C=0.02) if is_binary else RidgeCV(np.logspace(0, 4, 13))
    trees = HistGradientBoostingClassifier if is_binary else HistGradientBoostingRegressor
    return {
        "linear": make_pipeline(StandardScaler(), linear),
        "boosting": trees(
            learning_rate=0.05, max_depth=3, max_iter=100, max_features=0.2, random_state=0
        ),
    }


def cross_validate(imputer, X, y):
    """Return the out-of-fold predictions by model and use of indicators, and the imputer's time."""
    predictions, seconds, is_binary = {}, 0.0, y.dtype == bool
    for train, test in KFold(5, shuffle=True, random_state=0).split(X):
        start, fitted = time.process_time(), clone(imputer)
        tables = fitted.fit_transform(X[train], y[train]), fitted.transform(X[test])
        seconds += time.process_time() - start
        for (name, model), indicators in product(models(is_binary).items(), (False, True)):
            # Boosting's own handling of NaN sees what is missing, as with indicators.
            if np.isnan(tables[0]).any() and not (indicators and name == "boosting"):
                continue
            known, new = (each[:, : None if indicators else X.shape[1]] for each in tables)
            model.fit(known, y[train])
            found = model.predict_proba(new)[:, 1] if is_binary else model.predict(new)
            predictions.setdefault((name, indicators), np.empty(len(y)))[test] = found
    return predictions, seconds


def compare(y, predictions):
    """Return each score, and our lead over the best rival with its bootstrap standard error."""
    metric = roc_auc_score if y.dtype == bool else r2_score
    scores = {name: metric(y, each) for name, each in predictions.items()}
    rival = max(scores.keys() - {OURS}, key=scores.get)
    samples = np.random.default_rng(0).integers(len(y), size=(N_BOOTSTRAPS, len(y)))
    leads = [
        metric(y[x], predictions[OURS][x]) - metric(y[x], predictions[rival][x]) for x in samples
    ]
    return scores, scores[OURS] - scores[rival], np.std(leads)


def main():
    args = options(__doc__, data=True)
    warnings.simplefilter("ignore")
    chosen, rows, times = dict(list(tasks(args.data).items())[-1 if args.quick else 0 :]), [], {}
    JointItemImputer().fit_transform(np.where(np.eye(30, 4), np.nan, np.arange(30)[:, None] % 3))
    for (name, task), how in product(chosen.items(), ("at random", "whole scales", "informative")):
        X, results = hide(task, how, np.random.default_rng(0)), {}
        for method, imputer in imputers().items():
            with threadpool_limits(1):
                results[method], seconds = cross_validate(imputer, X, task.y)
            times[method] = times.get(method, 0.0) + seconds
        for case in results[OURS]:
            found = {method: each[case] for method, each in results.items() if case in each}
            scores, lead, error = compare(task.y, found)
            labels = {"Task": name, "Hidden": how, "Model": case[0], "Indicators": case[1]}
            rows.append({**labels, **scores, "Lead": lead, "Its SE": error})
    summarise(args, pd.DataFrame(rows), times)


def summarise(args, table, times):
    numbers, summary = [*times, "Lead", "Its SE"], []
    for method, seconds in times.items():
        row = {"Imputer": method, "Seconds": f"{seconds:.1f}" * (method != OWN_NAN)}
        for (model, indicators), part in table.groupby(["Model", "Indicators"], sort=False):
            column = model.capitalize() + ", with indicators" * indicators
            row[column] = f"{part[method].mean():.3f}".replace("nan", "")
        summary.append(row)
    behind = table["Lead"] < -table["Its SE"]
    note = (
        f"The joint imputer is the best in {(table['Lead'] > 0).sum()} of {len(table)} rows. In "
        f"{behind.sum()} it is behind the best rival by more than the standard error of their "
        f"difference, at worst by {-table['Lead'].min():.3f}."
    )
    report(args, "prediction", summary, note)
    table[numbers] = table[numbers].map(lambda x: f"{x:.3f}", na_action="ignore")
    table["Indicators"] = table["Indicators"].map({True: "yes", False: "no"})
    report(args, "prediction_rows", table[[*table.columns[:4], *numbers]])


if __name__ == "__main__":
    main()
