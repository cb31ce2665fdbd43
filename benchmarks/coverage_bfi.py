"""Coverage and bias after ChainedItemImputer and after mice, in samples of 300 people from bfi."""

import numpy as np
import pandas as pd
import statsmodels.api as sm

from benchmarks.common import covers, impute, options, replicate, report, with_error
from benchmarks.data import BFI_REVERSED, load_items
from benchmarks.r_peers import run_r
from sklearn_itemimpute import ChainedItemImputer, Codebook, Imputations, RandomImputer
from sklearn_itemimpute.inference import pool_alpha, pool_correlations, pool_models, pool_scores

A2, N1, N2, N3, N4 = 1, 15, 16, 17, 18
BOOK = Codebook(items=range(25), scales={"N": range(15, 20)}, categories=range(1, 7))
M = 5


def analyse(imputations):
    """Return each statistic's pooled result, and which entry to read."""
    correlations = pool_correlations(imputations)
    arrays = map(np.asarray, imputations)
    fits = [sm.OLS(X[:, N1], sm.add_constant(X[:, [N4, A2]])).fit() for X in arrays]
    return {
        "Alpha of N": (pool_alpha(imputations), 0),
        "Mean of N": (pool_scores(imputations), 0),
        "N1-N2 correlation": (correlations, sum(range(24, 24 - N1, -1)) + N2 - N1 - 1),
        "Slope of N1 on N4": (pool_models(fits), 1),
    }


def as_it_is(table):
    """Return a complete table as two equal imputations, to analyse it by the same code."""
    return impute(RandomImputer(BOOK), table, 2, 0)


def draw_sample(rng, population, mechanism):
    sample = population[rng.integers(len(population), size=300)]
    chance = np.where(sample[:, [N3]] >= 4, 0.45, 0.10) if mechanism == "MAR" else 0.25
    hidden = rng.random(sample.shape) < chance
    hidden[:, N3] &= mechanism != "MAR"
    return sample, np.where(hidden, np.nan, sample)


def compare(sample, imputations, truth):
    complete = analyse(as_it_is(sample))
    for name, (pooled, entry) in analyse(imputations).items():
        scale = np.arctanh if "correlation" in name else float
        yield {
            "statistic": name,
            "complete": covers(complete[name][0], truth[name])[entry],
            "imputed": covers(pooled, truth[name])[entry],
            "bias": scale(pooled.estimate[entry]) - scale(complete[name][0].estimate[entry]),
        }


def ours(rng, population, mechanism, truth):
    sample, holes = draw_sample(rng, population, mechanism)
    yield from compare(sample, impute(ChainedItemImputer(BOOK), holes, M, rng), truth)


def mice(rng, population, mechanism, truth):
    sample, holes = draw_sample(rng, population, mechanism)
    call = f"mice(X, m = {M}, method = 'pmm', printFlag = FALSE)"
    _, long = run_r("mice", call, holes, output="complete(result, 'long', include = TRUE)")
    if long is not None:
        yield from compare(sample, Imputations.from_long(long, BOOK), truth)


def main():
    args = options(__doc__, replications=500, data=True)
    items = load_items(args.data, "bfi").dropna()
    items[BFI_REVERSED] = 7 - items[BFI_REVERSED]
    population = items.to_numpy()
    truth = {
        key: fit.estimate[entry] for key, (fit, entry) in analyse(as_it_is(population)).items()
    }
    n_ours, n_mice = args.replications, max(args.replications // 16, 2)
    rows = []
    for mechanism in ("MCAR", "MAR"):
        args.replications = n_ours
        chained = replicate(ours, args, population, mechanism, truth)
        args.replications = n_mice
        peer = replicate(mice, args, population, mechanism, truth)
        for name, own in chained.groupby("statistic", sort=False):
            theirs = peer[peer["statistic"] == name] if len(peer) else pd.DataFrame()
            rows.append(
                {
                    "Holes": mechanism,
                    "Statistic": name,
                    "Complete data": with_error(own, "complete", 100),
                    "Chained": with_error(own, "imputed", 100),
                    "mice": with_error(theirs, "imputed", 100) if len(peer) else "skipped",
                    "Bias, chained": with_error(own, "bias", digits=3),
                    "Bias, mice": with_error(theirs, "bias", digits=3) if len(peer) else "skipped",
                }
            )
    note = f"{n_ours} replications with m = {M}; for mice, the first {n_mice}."
    report(args, "coverage_bfi", rows, note)


if __name__ == "__main__":
    main()
