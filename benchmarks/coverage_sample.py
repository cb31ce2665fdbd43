"""Intervals for a mean when the imputer is fitted on a sample, as it is on a Dask frame."""

import numpy as np

from benchmarks.common import covers, options, replicate, report
from benchmarks.studies import Items, mean_of
from sklearn_itemimpute import MultipleImputer
from sklearn_itemimpute.inference import pool

N_ROWS, M, TRUE_MEAN = 10_000, 10, 3.0


def one(rng, missing):
    X = Items().answer(rng, rng.standard_normal(N_ROWS), 4)
    X[rng.random(N_ROWS) < 2 * missing * (X[:, 1] - 1) / 4, 0] = np.nan
    tables = {"Complete cases": [X[~np.isnan(X[:, 0])]] * 2}
    for name, part in [("All rows", 1), ("A tenth", 10), ("A fiftieth", 50)]:
        multiple = MultipleImputer(n_imputations=M, random_state=rng)
        tables[name] = multiple.fit(X[: N_ROWS // part]).impute(X)
    for name, completed in tables.items():
        pooled = pool(*np.array([mean_of(table[:, 0]) for table in completed]).T)
        width = pooled.ci_high - pooled.ci_low
        yield {"fit": name, "covers": covers(pooled, TRUE_MEAN), "width": width}


def main():
    args, rows = options(__doc__, replications=200), []
    for missing in (0.1, 0.3):
        found = replicate(one, args, missing).groupby("fit", sort=False).mean()
        rows += [
            {
                "Missing": f"{missing:.0%}",
                "Fitted on": name,
                "Coverage": f"{100 * row['covers']:.1f}",
                "Width / that of all rows": f"{row['width'] / found['width']['All rows']:.2f}",
            }
            for name, row in found.iterrows()
        ]
    report(args, "coverage_sample", rows, f"{args.replications} replications, m = {M}.")


if __name__ == "__main__":
    main()
