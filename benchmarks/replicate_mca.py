"""Nienkemper (2013): single against multiple imputation, in simulation and on the survey."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from benchmarks.common import covers, impute, options, replicate, report, with_error
from benchmarks.data import load_items
from sklearn_itemimpute import JointItemImputer, MCAImputer
from sklearn_itemimpute.datasets import ampute, make_categorical_blocks
from sklearn_itemimpute.inference import pool_means

# The thesis's own stopping rule is about this loose.
TOL = 1e-5
THESIS_SINGLE = MCAImputer(n_components=10, fill="mode", tol=TOL)
THESIS_MULTIPLE = MCAImputer(n_components="random", init="random", bootstrap=False, tol=TOL)
METHODS = {
    "Thesis, single": THESIS_SINGLE,
    "Thesis, multiple": THESIS_MULTIPLE,
    "4 dimensions, mode": MCAImputer(n_components=4, fill="mode", tol=TOL),
    "4 dimensions, drawn": MCAImputer(n_components=4, bootstrap=False, tol=TOL),
    "4 dimensions, bootstrap": MCAImputer(n_components=4, tol=TOL),
    "Joint, mode": JointItemImputer(fill="mode"),
    "Joint, drawn": JointItemImputer(),
}
CONDITIONS = [
    (0.8, "MCAR 10%"),
    (0.8, "MCAR 30%"),
    (0.8, "MAR 16%"),
    (0.4, "MCAR 10%"),
    (0.4, "MCAR 30%"),
]
# Coverage of variable 2's mean, from Tables 6.28, 6.38, 6.39 and 6.42.
THESIS_COVERAGE = {
    (0.8, "MCAR 10%"): {"Thesis, single": 96.0, "Thesis, multiple": 100.0},
    (0.8, "MCAR 30%"): {"Thesis, single": 43.8, "Thesis, multiple": 99.8},
    (0.8, "MAR 16%"): {"Thesis, single": 0.4, "Thesis, multiple": 37.0},
    (0.4, "MCAR 30%"): {"Thesis, single": 43.2, "Thesis, multiple": 99.9},
}
# Table 7.2, for the survey's three variables with the most missing values: mean and interval width.
THESIS_SURVEY = {
    "Thesis, single": {9: (1.3084, 0.0517), 10: (1.3401, 0.0530), 11: (2.0106, 0.0534)},
    "Thesis, multiple": {9: (1.4033, 0.0606), 10: (1.4506, 0.0622), 11: (2.0157, 0.0731)},
}


def make_incomplete(table, design, rng):
    fraction = int(design[-3:-1]) / 100
    if design.startswith("MCAR"):
        return ampute(table, fraction, random_state=rng)
    # Variables 2-6 may be missing where variable 1 is lowest, and 8-10 where variable 7 is highest.
    weights = np.zeros(table.shape)
    weights[:, 1:6], weights[:, 7:] = table[:, :1] == 1, table[:, 6:7] == 3
    return ampute(table, fraction, weights=weights, random_state=rng)


def complete(imputer, table, m, rng):
    """Return imputations; a single imputation is two equal ones, with no variance between."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return impute(imputer, table, 2 if imputer.fill == "mode" else m, rng)


def one(rng, correlation, design):
    table, _ = make_categorical_blocks(correlation=correlation, random_state=rng)
    incomplete = make_incomplete(table, design, rng)
    hidden, true_mean = np.isnan(incomplete), table[:, 1].mean()
    for name, imputer in METHODS.items():
        imputations = complete(imputer, incomplete, 10, rng)
        pooled = pool_means(imputations)
        yield {
            "method": name,
            "hit": np.mean([each[hidden] == table[hidden] for each in imputations]),
            "covered": covers(pooled, true_mean)[1],
            "width": (pooled.ci_high - pooled.ci_low)[1],
        }


def survey_rows(vnf):
    for name in ("Thesis, single", "Thesis, multiple", "4 dimensions, bootstrap", "Joint, drawn"):
        pooled, row = pool_means(complete(METHODS[name], vnf, 50, 0)), {"Method": name}
        for item in (9, 10, 11):
            mean, width = THESIS_SURVEY.get(name, {}).get(item, (None, None))
            ours = f"{pooled.estimate[item]:.3f} ± {pooled.mc_error[item]:.3f}"
            row[f"{vnf.columns[item]} mean"] = ours + (f" [{mean:.3f}]" if mean else "")
            ours = f"{pooled.ci_high[item] - pooled.ci_low[item]:.3f}"
            row[f"{vnf.columns[item]} width"] = ours + (f" [{width:.3f}]" if width else "")
        yield row


def main():
    args = options(__doc__, replications=20, data=True)
    rows = []
    for number, condition in enumerate(CONDITIONS):
        for name, group in replicate(one, args, *condition, seed=number).groupby(
            "method", sort=False
        ):
            thesis = THESIS_COVERAGE.get(condition, {}).get(name)
            rows.append(
                {
                    "Correlation": condition[0],
                    "Missing": condition[1],
                    "Method": name,
                    "Hit rate": with_error(group, "hit", 100),
                    "Covered": with_error(group, "covered", 100)
                    + (f" [{thesis}]" if thesis else ""),
                    "Width": with_error(group, "width", digits=3),
                }
            )
    note = f"{args.replications} replications; the thesis's figure in brackets."
    report(args, "replicate_mca", rows, note)
    if args.data:
        report(args, "replicate_mca_survey", list(survey_rows(load_items(args.data, "vnf"))))
    else:
        print("The survey is skipped: pass --data with a folder that holds vnf.csv.")


if __name__ == "__main__":
    main()
