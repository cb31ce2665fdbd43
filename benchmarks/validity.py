"""Bias and coverage in studies that lose whole scales, or that have a design."""

import numpy as np

from benchmarks.common import covers, impute, options, replicate, report
from benchmarks.design_studies import real_designs, simulated_designs
from benchmarks.mice import mice_tables
from benchmarks.studies import real_studies, simulated_studies
from sklearn_itemimpute import Codebook, JointItemImputer, MultivariateNormalImputer
from sklearn_itemimpute.inference import pool

IMPUTERS = {"Joint": JointItemImputer, "Normal": MultivariateNormalImputer}
# Methods, m, and the most replications. mice is slow, so in its table all methods have few.
PARTS = {
    "main": (["Joint", "Normal"], 10, np.inf),
    "variations": (["Joint"], 10, np.inf),
    "designs": (["Joint", "Normal", "Design ignored"], 10, np.inf),
    "mice": (["Joint", "mice"], 5, 40),
}


def ignoring(book, X):
    """Return the codebook with its groups as a covariate, and without clusters and weights."""
    covariates = book.covariates or ([] if book.by is None else [book.by])
    others = [*covariates, book.cluster, book.weight]
    return Codebook(items=[x for x in range(X.shape[1]) if x not in others], covariates=covariates)


def one(rng, study, truth, methods, m):
    complete, X = study.draw(rng)
    book, tables = study.codebook, {"Complete": [complete] * 2}
    for name in filter(methods.__contains__, IMPUTERS):
        tables[name] = list(impute(IMPUTERS[name](book), X, m, rng))
    if "Design ignored" in methods:
        tables["Design ignored"] = list(impute(JointItemImputer(ignoring(book, X)), X, m, rng))
    if "mice" in methods and (theirs := mice_tables(X, m, iterations=20)) is not None:
        tables["mice"] = theirs
    for name, statistic in study.statistics.items():
        for method, completed in tables.items():
            estimates, variances = np.array([statistic(table) for table in completed]).T
            pooled = pool(estimates, variances, df_complete=len(X) - 3)
            yield {
                "statistic": name,
                "method": method,
                "error": pooled.estimate - statistic(complete).value,
                "se": pooled.std_error,
                "covers": covers(pooled, truth[name]),
            }


def summarise(name, study, args, methods, m):
    truth = study.truth()
    records = replicate(one, args, study, truth, methods, m)
    for statistic, results in records.groupby("statistic", sort=False):
        row = {"Study": name, "Statistic": statistic}
        for method, group in results.groupby("method", sort=False):
            bias = group["error"].mean()
            if method != "Complete":
                row[f"{method}: bias"] = f"{100 * bias / truth[statistic]:+.1f}%"
                row[f"{method}: bias in SE"] = f"{bias / group['se'].mean():+.2f}"
            row[f"{method}: coverage"] = f"{100 * group['covers'].mean():.1f}"
        yield row


def main():
    args = options(__doc__, replications=500, data=True, parts=list(PARTS))
    studies = simulated_studies() | (real_studies(args.data) if args.data else {})
    most = args.replications
    for part in args.parts:
        methods, m, limit = PARTS[part]
        args.replications = min(most, limit)
        chosen = [case for case in studies.items() if ("," in case[0]) == (part == "variations")]
        if part == "designs":
            chosen = (simulated_designs() | (real_designs(args.data) if args.data else {})).items()
        rows = [row for case in chosen for row in summarise(*case, args, methods, m)]
        report(args, f"validity_{part}", rows, f"{args.replications} replications, m = {m}.")


if __name__ == "__main__":
    main()
