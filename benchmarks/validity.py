"""Bias and coverage in studies that lose whole scales, or that have a design."""

import numpy as np

from benchmarks.analysis_studies import analysis_studies, undeclared
from benchmarks.common import covers, impute, options, replicate, report
from benchmarks.design_studies import real_designs, simulated_designs
from benchmarks.mice import mice_tables
from benchmarks.structure_studies import diaries, structure_studies
from benchmarks.studies import real_studies, simulated_studies
from sklearn_itemimpute import Codebook, JointItemImputer, MultivariateNormalImputer
from sklearn_itemimpute.inference import pool

IMPUTERS = {"Joint": JointItemImputer, "Normal": MultivariateNormalImputer}
# Methods, m, and the most replications. mice is slow, so in its table all methods have few.
PARTS = {
    "main": (["Joint", "Normal"], 10, np.inf),
    "variations": (["Joint"], 10, np.inf),
    "designs": (["Joint", "Normal", "Design ignored"], 10, np.inf),
    "structure": (["Joint"], 10, np.inf),
    "diaries": (["Joint"], 10, np.inf),
    "analyses": (["Joint", "Not declared"], 10, 300),
    "mice": (["Joint", "mice"], 5, 40),
}


def ignoring(book, X):
    """Return the codebook with its groups as a covariate, and without clusters and weights."""
    covariates = book.covariates or ([] if book.by is None else [book.by])
    others = [*covariates, book.cluster, book.weight]
    return Codebook(items=[x for x in range(X.shape[1]) if x not in others], covariates=covariates)


def one(rng, study, truth, methods, m):
    complete, X = study.draw(rng)
    book = study.codebook
    tables = {"Complete data": [complete], "Complete cases": [study.complete_cases(X)]}
    for name in filter(methods.__contains__, IMPUTERS):
        tables[name] = list(impute(IMPUTERS[name](book), X, m, rng))
    if "Design ignored" in methods:
        tables["Design ignored"] = list(impute(JointItemImputer(ignoring(book, X)), X, m, rng))
    if "Not declared" in methods:
        tables["Not declared"] = list(impute(JointItemImputer(undeclared(book)), X, m, rng))
    if "mice" in methods and (theirs := mice_tables(X, m, iterations=20)) is not None:
        tables["mice"] = theirs
    for method, completed in tables.items():
        if study.test:
            yield {"statistic": "test", "method": method, "rejects": study.test(completed) < 0.05}
        for name, statistic in study.statistics.items():
            # Rubin's rules on two copies of one table give that table's own interval.
            estimates, variances = np.array(
                [statistic(x) for x in completed] * (1 + (len(completed) == 1))
            ).T
            pooled = pool(estimates, variances, df_complete=len(completed[0]) - 3)
            yield {
                "statistic": name,
                "method": method,
                "change": pooled.estimate - statistic(complete).value,
                "error": pooled.estimate - truth[name],
                "se": pooled.std_error,
                "covers": covers(pooled, truth[name]),
            }


def summarise(name, study, args, methods, m):
    """Return the rows on the study's estimates, and those on its test."""
    truth = study.truth()
    records = replicate(one, args, study, truth, methods, m)
    estimates, tests = [], []
    for statistic, results in records.groupby("statistic", sort=False):
        by_method = dict(list(results.groupby("method", sort=False)))
        if statistic == "test":
            rates = {x: f"{100 * y['rejects'].mean():.1f}%" for x, y in by_method.items()}
            tests.append({"Study": name, **rates})
            continue
        of_all = 100 * by_method.pop("Complete data")["covers"].mean()
        rmse = {method: np.mean(group["error"] ** 2) ** 0.5 for method, group in by_method.items()}
        for number, (method, group) in enumerate(by_method.items()):
            bias = group["change"].mean()
            estimates.append(
                {
                    "Study": name * (number == 0),
                    "Statistic": statistic * (number == 0),
                    "Method": method,
                    "Bias": f"{100 * bias / truth[statistic]:+.1f}%",
                    "Bias in SE": f"{bias / group['se'].mean():+.2f}",
                    "Coverage": f"{100 * group['covers'].mean():.1f}",
                    "Complete data's coverage": f"{of_all:.1f}",
                    "RMSE / complete cases'": f"{rmse[method] / rmse['Complete cases']:.2f}",
                }
            )
    return estimates, tests


def studies_of(part, folder):
    if part == "designs":
        return simulated_designs() | (real_designs(folder) if folder else {})
    if part == "analyses":
        return analysis_studies(folder)
    if part in ("structure", "diaries"):
        return structure_studies(folder) if part == "structure" else diaries()
    studies = simulated_studies() | (real_studies(folder) if folder else {})
    return {name: x for name, x in studies.items() if ("," in name) == (part == "variations")}


def main():
    args = options(__doc__, replications=500, data=True, parts=list(PARTS))
    most = args.replications
    for part in args.parts:
        methods, m, limit = PARTS[part]
        args.replications = min(most, limit)
        results = [summarise(*x, args, methods, m) for x in studies_of(part, args.data).items()]
        note = f"{args.replications} replications, m = {m}."
        for suffix, tables in zip(("", "_tests"), zip(*results, strict=True), strict=True):
            if rows := [row for table in tables for row in table]:
                report(args, f"validity_{part}{suffix}", rows, note)


if __name__ == "__main__":
    main()
