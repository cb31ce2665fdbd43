"""Coverage of the pooled intervals, and size of the pooled tests, in samples of real answers."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf

from benchmarks.common import covers, impute, options, replicate, report
from benchmarks.data import BFI_REVERSED, load_items
from sklearn_itemimpute import Codebook, JointItemImputer, RandomImputer, inference
from sklearn_itemimpute.evaluation import missingness

N_PEOPLE, N_IMPUTATIONS = 300, 10
STATISTICS = {
    "Alpha": inference.pool_alpha,
    "Alpha, normal theory": lambda each: inference.pool_alpha(each, variance="normal"),
    "Omega": inference.pool_omega,
    "H": inference.pool_scalability,
    "Correlations": inference.pool_correlations,
    "Correlations, normal theory": lambda x: inference.pool_correlations(x, variance="normal"),
    "Mean score": inference.pool_scores,
}


def questionnaires(folder):
    """Yield each one's name, its complete rows and its scales."""
    phq, bfi = (load_items(folder, name).dropna() for name in ("nhanes_phq9", "bfi"))
    bfi[BFI_REVERSED] = 7 - bfi[BFI_REVERSED]
    yield "PHQ-9", phq.to_numpy(), {"PHQ": range(9)}
    yield "bfi", bfi.to_numpy(), {x: range(5 * n, 5 * n + 5) for n, x in enumerate("ACENO")}


def as_it_is(table, book):
    """Return a complete table as two equal imputations, to analyse it by the same code."""
    return impute(RandomImputer(book), table, 2, 0)


def hide(rng, sample):
    """Keep the first item. Hide 35% of the others where it is above its median, else 15%."""
    hidden = rng.random(sample.shape) < 0.15 + 0.2 * (sample[:, :1] > np.median(sample[:, 0]))
    hidden[:, 0] = False
    return np.where(hidden, np.nan, sample)


def coverage(rng, population, book, truth):
    sample = population[rng.integers(len(population), size=N_PEOPLE)]
    imputed = impute(JointItemImputer(book), hide(rng, sample), N_IMPUTATIONS, rng)
    for kind, imputations in [("complete", as_it_is(sample, book)), ("incomplete", imputed)]:
        for name, pool in STATISTICS.items():
            yield {
                "row": name,
                "data": kind,
                "hit": covers(pool(imputations), truth[name]).mean(),
            }


def null_tests(imputations):
    """Test the first scale's score against groups and a number that were drawn at random."""
    scored = imputations.with_scores().assign(y=lambda table: table.iloc[:, -1])

    def full(table):
        return smf.ols("y ~ C(four) + number", table).fit()

    def null(table):
        return sm.OLS(table["y"], sm.add_constant(table["number"])).fit()

    fits = scored.map(full)
    return {
        "Difference": inference.pool_difference(scored, "y", "two").p_value,
        "ANOVA (D1)": inference.pool_anova(fits).p_value[0],
        "Likelihood ratio (D4)": inference.pool_likelihood_ratio(scored, full, null).p_value,
        "A coefficient": inference.pool_models(fits)["number"].p_value,
    }


def size(rng, population, scales):
    sample = population[rng.integers(len(population), size=N_PEOPLE)]
    others = {"two": rng.integers(2, size=N_PEOPLE), "four": rng.integers(4, size=N_PEOPLE)}
    others["number"] = rng.standard_normal(N_PEOPLE)
    complete, incomplete = (
        pd.DataFrame(x).add_prefix("q").assign(**others) for x in (sample, hide(rng, sample))
    )
    first = {"first": next(iter(scales.values()))}
    book = Codebook(
        items=range(sample.shape[1]), scales=first, covariates=list(others), nominal=["four"]
    )
    imputed = impute(JointItemImputer(book), incomplete, N_IMPUTATIONS, rng)
    for kind, imputations in [("complete", as_it_is(complete, book)), ("incomplete", imputed)]:
        for name, p_value in null_tests(imputations).items():
            yield {"row": name, "data": kind, "hit": p_value < 0.05}
    at_random = np.where(rng.random(sample.shape) < 0.1, np.nan, sample)
    yield {
        "row": "Little's test",
        "data": "incomplete",
        "hit": missingness(at_random).mcar_test.p_value < 0.05,
    }


def percentages(records):
    """Return rows of percentages, from each questionnaire's records."""
    rows = {}
    for name, results in records.items():
        for (row, kind), hits in results.groupby(["row", "data"], sort=False)["hit"]:
            rows.setdefault(row, {"": row})[f"{name}, {kind}"] = f"{100 * hits.mean():.1f}"
    return list(rows.values())


def main():
    args = options(__doc__, replications=600, data=True, parts=["coverage", "size"])
    note = f"{args.replications} replications."
    if "coverage" in args.parts:
        records = {}
        for name, population, scales in questionnaires(args.data):
            book = Codebook(scales=scales)
            truth = {x: pool(as_it_is(population, book)).estimate for x, pool in STATISTICS.items()}
            records[name] = replicate(coverage, args, population, book, truth)
        report(args, "coverage_real", percentages(records), note)
    if "size" in args.parts:
        records = {name: replicate(size, args, *rest) for name, *rest in questionnaires(args.data)}
        report(args, "coverage_tests", percentages(records), note)


if __name__ == "__main__":
    main()
