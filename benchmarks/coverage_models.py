"""Coverage of pooled intervals where the imputer's model is true, and TW-SS's bias."""

import numpy as np

from benchmarks.common import covers, impute, options, replicate, report, with_error
from sklearn_itemimpute import (
    BayesianTwoWayImputer,
    Codebook,
    FactorTwoWayImputer,
    MultivariateNormalImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.datasets import ampute, make_mplt, make_two_way
from sklearn_itemimpute.inference import pool_alpha, pool_correlations, pool_means
from sklearn_itemimpute.psychometrics import cronbach_alpha

TWO_WAY_ALPHA = 0.21 / (0.21 + 0.75 / 20)
CORRELATION = 0.5 ** np.abs(np.subtract.outer(range(6), range(6)))


def coverage(rng):
    scores, book = make_two_way(random_state=rng)
    imputations = impute(
        BayesianTwoWayImputer(book), ampute(scores, 0.2, random_state=rng), 10, rng
    )
    yield {
        "what": "Alpha; TW-DA on two-way data",
        "hit": covers(pool_alpha(imputations), TWO_WAY_ALPHA)[0],
    }

    normal = rng.multivariate_normal(np.zeros(6), CORRELATION, 200)
    incomplete = ampute(normal, 0.2, mechanism="mar", random_state=rng)
    imputations = impute(MultivariateNormalImputer(), incomplete, 10, rng)
    yield {"what": "A mean; MNI on normal data", "hit": covers(pool_means(imputations), 0)[1]}
    pooled = pool_correlations(imputations)
    hit = covers(pooled, CORRELATION[1, 2])[pooled.names.index((1, 2))]
    yield {"what": "A correlation; MNI on normal data", "hit": hit}


def bias(rng):
    scores, book = make_mplt(design="four-traits", correlation=0, random_state=rng)
    incomplete = ampute(scores, 0.15, columns=book.items, random_state=rng)
    items = Codebook(items=book.items)

    def mean_alpha(table):
        return np.mean([cronbach_alpha(table[:, members]) for members in book.scales.values()])

    for name, imputer in {
        "TW-E": TwoWayImputer(items),
        "TW-SS": FactorTwoWayImputer(items),
    }.items():
        alpha = np.mean(impute(imputer, incomplete, 5, rng).map(mean_alpha))
        yield {"method": name, "bias": alpha - mean_alpha(scores)}


def main():
    args = options(__doc__, replications=1000)
    hits = replicate(coverage, args).groupby("what", sort=False)
    rows = [{"Interval": what, "Coverage (%)": with_error(each, "hit", 100)} for what, each in hits]
    note = f"{args.replications} replications."
    args.replications = max(args.replications // 10, 2)
    biases = dict(list(replicate(bias, args).groupby("method")))
    removed = 1 - abs(biases["TW-SS"]["bias"].mean() / biases["TW-E"]["bias"].mean())
    note += (
        f" On four uncorrelated factors with 15% missing, the "
        f"bias in alpha (x 1000, {args.replications} replications) is "
        f"{with_error(biases['TW-E'], 'bias', 1000)} for TW-E and "
        f"{with_error(biases['TW-SS'], 'bias', 1000)} for TW-SS, which removes {removed:.0%} of it."
    )
    report(args, "coverage_models", rows, note)


if __name__ == "__main__":
    main()
