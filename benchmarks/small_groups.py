"""Whether imputed scale scores keep their variance and an effect, in trials of any shape."""

import argparse
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

from benchmarks.common import covers, impute, options, replicate, report
from benchmarks.trial_designs import random_trials, small_trials
from sklearn_itemimpute import JointItemImputer, MultivariateNormalImputer
from sklearn_itemimpute._numerics.normal import _shrinkage
from sklearn_itemimpute.inference import pool

IMPUTERS = {
    "Joint": JointItemImputer,
    "Joint, shrinkage=0": lambda book: JointItemImputer(book, shrinkage=0),
    "Normal": MultivariateNormalImputer,
}
M = 20
# The grid only has to be ranked, so each design gets few replications and imputations.
N_DESIGNS = 200
GRID_REPLICATIONS = 10
GRID_M = 5
N_WORST = 10
CONSTANTS = {"FEWEST_PEOPLE_PER_CONTRAST": (2, 8), "FEWEST_PEOPLE_PER_SUM": (5, 20)}


def one(rng, trial, truth, methods, m):
    complete, X = trial.draw(rng)
    true_scores = trial.scores(complete)
    observed = trial.scores(X)
    missed = np.isnan(observed[:, -1, 0])
    versions = {"Complete cases": [observed, observed]}
    for name in methods:
        imputations = impute(IMPUTERS[name](trial.codebook), X, m, rng)
        versions[name] = [trial.scores(table) for table in imputations]
    for method, tables in versions.items():
        is_dropped = np.isnan(tables[0][:, -1, 0])
        estimates, variances = np.array([trial.effect(scores) for scores in tables]).T
        df = trial.n_people - is_dropped.sum() - trial.n_arms - 1
        pooled = pool(estimates, variances, df_complete=df)
        record = {
            "method": method,
            "change": pooled.estimate - trial.effect(true_scores).value,
            "error": pooled.estimate - truth,
            "se": pooled.std_error,
            "covers": covers(pooled, truth),
        }
        if missed.sum() > 1 and not is_dropped.any():
            record["imputed variance"] = np.mean([scores[missed, -1, 0].var() for scores in tables])
            record["hidden variance"] = true_scores[missed, -1, 0].var()
        yield record


def measure(trial, args, methods, m, seed=0, one=one):
    """Return a row of figures per method."""
    records = replicate(one, args, trial, trial.true_effect(), methods, m, seed=seed)
    means = records.assign(squared=records["error"] ** 2).groupby("method", sort=False).mean()
    return pd.DataFrame(
        {
            "sd": np.sqrt(means["imputed variance"] / means["hidden variance"]),
            "bias": means["change"] / means["se"],
            "coverage": 100 * means["covers"],
            "rmse": np.sqrt(means["squared"] / means["squared"]["Complete cases"]),
        }
    )


def as_rows(name, figures):
    return [
        {
            "Study": name if number == 0 else "",
            "Method": method,
            "SD / hidden SD": "" if np.isnan(row["sd"]) else f"{row['sd']:.2f}",
            "Bias in SE": f"{row['bias']:+.2f}",
            "Coverage": f"{row['coverage']:.1f}",
            "RMSE / complete cases'": f"{row['rmse']:.2f}",
        }
        for number, (method, row) in enumerate(figures.iterrows())
    ]


def chosen_table(args):
    rows = []
    for name, trial in small_trials().items():
        rows += as_rows(name, measure(trial, args, list(IMPUTERS), M))
    report(args, "small_groups", rows, f"{args.replications} replications, m = {M}.")


def one_with_constant(rng, trial, truth, methods, m, *, constant, value):
    with patch.object(_shrinkage, constant, value):
        yield from one(rng, trial, truth, methods, m)


def constants_table(args):
    rows = []
    for name, trial in list(small_trials().items())[:2]:
        for constant, values in CONSTANTS.items():
            for value in values:
                changed = partial(one_with_constant, constant=constant, value=value)
                figures = measure(trial, args, ["Joint"], GRID_M, one=changed).loc[["Joint"]]
                rows += as_rows(name, figures.rename({"Joint": f"`{constant}` = {value}"}))
    report(args, "small_groups_constants", rows, f"{args.replications} replications, m = {GRID_M}.")


def badness(figures):
    """Return a number per design that is high if any of its figures is among the worst."""
    parts = [(figures["sd"] - 1.05).abs(), figures["bias"].abs(), figures["rmse"]]
    # Ten replications measure these with very different errors, so each counts by its rank.
    return pd.concat([part.rank() for part in parts], axis=1).pow(4).sum(axis=1)


def grid_tables(args):
    trials = random_trials(4 if args.quick else N_DESIGNS)
    few = argparse.Namespace(
        **{**vars(args), "replications": min(GRID_REPLICATIONS, args.replications)}
    )
    results = [
        measure(trial, few, ["Joint"], GRID_M, seed=1 + number)
        for number, trial in enumerate(trials)
    ]
    figures = pd.concat(results, keys=range(len(trials)), names=["design", "method"])
    sizes = pd.cut([trial.n_people for trial in trials], [39, 100, 300, 1000])
    rows = []
    for size, numbers in pd.Series(range(len(trials))).groupby(sizes, observed=True):
        means = figures.loc[list(numbers)].groupby("method", sort=False).mean()
        rows += as_rows(f"{len(numbers)} designs of {size.left + 1} to {size.right} people", means)
    note = f"Means over designs, each with {few.replications} replications and m = {GRID_M}."
    report(args, "grid", rows, note)

    worst = badness(figures.xs("Joint", level="method")).nlargest(N_WORST).index
    rows = []
    for number in worst:
        rows += as_rows(str(trials[number]), measure(trials[number], args, ["Joint"], M))
    report(args, "grid_worst", rows, f"{args.replications} new replications, m = {M}.")


def main():
    parts = {"chosen": chosen_table, "constants": constants_table, "grid": grid_tables}
    args = options(__doc__, replications=400, parts=list(parts))
    for part in args.parts:
        parts[part](args)


if __name__ == "__main__":
    main()
