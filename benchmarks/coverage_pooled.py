"""Coverage of pooled intervals for H, a scale mean and a slope, on simulated questionnaires."""

import statsmodels.api as sm

from benchmarks.common import covers, impute, options, replicate, report, with_error
from sklearn_itemimpute import ChainedItemImputer, RandomImputer
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.inference import pool_models, pool_scalability, pool_scores


def analyse(imputations):
    """Pool scale A's H and mean, and the slope of item A1 on B1, given the covariate."""
    fits = imputations.map(lambda X: sm.OLS(X[:, 0], sm.add_constant(X[:, [5, -1]])).fit())
    return {
        "H": (pool_scalability(imputations), 0),
        "A scale mean": (pool_scores(imputations), 0),
        "A regression slope": (pool_models(fits), 1),
    }


def one(rng, population, book, truth):
    sample = population[rng.integers(len(population), size=300)]
    holes = ampute(sample, 0.2, mechanism="mar", columns=book.items, driver=-1, random_state=rng)
    versions = {
        "complete": impute(RandomImputer(book), sample, 2, rng),
        "imputed": impute(ChainedItemImputer(book), holes, 5, rng),
    }
    for data, imputations in versions.items():
        for name, (pooled, entry) in analyse(imputations).items():
            yield {"statistic": name, data: covers(pooled, truth[name])[entry]}


def main():
    args = options(__doc__, replications=600)
    population, book = make_questionnaire(20_000, as_frame=False, random_state=0)
    complete = analyse(impute(RandomImputer(book), population, 2, 0))
    truth = {name: pooled.estimate[entry] for name, (pooled, entry) in complete.items()}
    records = replicate(one, args, population, book, truth)
    rows = [
        {
            "Interval": name,
            "Complete data (%)": with_error(each.dropna(subset="complete"), "complete", 100),
            "20% missing, imputed (%)": with_error(each.dropna(subset="imputed"), "imputed", 100),
        }
        for name, each in records.groupby("statistic", sort=False)
    ]
    report(args, "coverage_pooled", rows, f"{args.replications} replications.")


if __name__ == "__main__":
    main()
