"""Van Ginkel, van der Ark, Sijtsma and Vermunt (2007): both studies, at 20% missing."""

from dataclasses import replace

import numpy as np

import sklearn_itemimpute as ii
from benchmarks.common import covers, impute, options, replicate, report, with_error
from sklearn_itemimpute.datasets import ampute, make_mplt, make_two_way
from sklearn_itemimpute.inference import pool_alpha, pool_loadings, pool_means, pool_scores
from sklearn_itemimpute.psychometrics import cronbach_alpha, mean_squares, varimax_loadings

METHODS = {
    "TW-E": ii.TwoWayImputer,
    "TW-DA": ii.BayesianTwoWayImputer,
    "Joint": ii.JointItemImputer,
}
MECHANISMS = {"MCAR": {}, "MAR": {"mechanism": "mar", "driver": 3, "threshold": 2}}
STUDY_1 = ["Item mean", "Item mean covered", "Alpha", "Alpha covered", "MS persons", "MS error"]
STUDY_2 = ["Test score", "Test score covered", "Alpha", "Alpha covered", "Loading 2", "Loading 11"]
# Tables 3 to 8: coverage in percent, and otherwise the bias minus that of the original data.
PAPER = {
    ("two-way", "MCAR", "TW-E"): (-15, 94.5, 10, 93.3, 373, 7),
    ("two-way", "MCAR", "TW-DA"): (0, 94.9, 0, 95.5, 0, 0),
    ("two-way", "MAR", "TW-E"): (-12, 94.8, 10, 93.2, 381, 7),
    ("two-way", "MAR", "TW-DA"): (0, 95.1, 0, 95.4, -2, 0),
    ("MPLT", "MCAR", "TW-E"): (-16, 93.5, 15, 91.1, 390, 7),
    ("MPLT", "MCAR", "TW-DA"): (-1, 93.7, -1, 95.0, -2, 0),
    ("MPLT", "MAR", "TW-E"): (-23, 93.3, 20, 85.2, 506, 4),
    ("MPLT", "MAR", "TW-DA"): (-12, 93.4, 3, 95.0, 54, -3),
    ("rounded", "MCAR", "TW-E"): (371, 91.8, 7, 95.5, -65, 91),
    ("rounded", "MCAR", "TW-DA"): (351, 90.9, -8, 93.5, -70, 66),
    ("rounded", "MAR", "TW-E"): (427, 91.2, 15, 91.4, -69, 160),
    ("rounded", "MAR", "TW-DA"): (303, 92.2, -2, 95.1, -71, 126),
}


def simulate(data, n_people, rng):
    if data == "two-way":
        return make_two_way(n_people, random_state=rng)
    scores, book = make_mplt(n_people, design="two-traits", random_state=rng)
    return scores, book if data == "rounded" else replace(
        book, categories=None, continuous=book.items
    )


def first_factor(loadings):
    """Return the loadings of items 2 and 11 on the factor of items 1 to 10."""
    loadings = np.asarray(loadings)
    return loadings[[1, 10], loadings[:10].sum(axis=0).argmax()]


def measures(data, scores, imputations, truth):
    alpha = pool_alpha(imputations, variance="normal")
    if data == "rounded":
        mean, original, true_mean = (
            pool_scores(imputations, statistic="sum"),
            scores.sum(1).mean(),
            truth["score"],
        )
        last = first_factor(pool_loadings(imputations, 2)) - first_factor(
            varimax_loadings(scores, 2)
        )
    else:
        mean, original, true_mean = pool_means(imputations), scores[:, 0].mean(), truth["item"]
        squares = np.mean([list(each) for each in imputations.map(mean_squares)], axis=0)
        last = (squares - list(mean_squares(scores)))[[0, 2]]
    return [
        1000 * (mean.estimate[0] - original),
        100 * covers(mean, true_mean)[0],
        1000 * (alpha.estimate[0] - cronbach_alpha(scores)),
        100 * covers(alpha, truth["alpha"])[0],
        *(1000 * last),
    ]


def one(rng, data, truth):
    scores, book = simulate(data, 200, rng)
    # The joint imputer is the slowest, and runs in a quarter of the replications.
    methods = list(METHODS.items())[: 2 + (rng.random() < 0.25)]
    for mechanism, arguments in MECHANISMS.items():
        incomplete = ampute(scores, 0.2, random_state=rng, **arguments)
        for name, cls in methods:
            values = measures(data, scores, impute(cls(book), incomplete, 10, rng), truth)
            yield {"mechanism": mechanism, "method": name, **dict(enumerate(values))}


def main():
    args = options(__doc__, replications=150)
    tables = {"replicate_bayesian_1": [], "replicate_bayesian_2": []}
    for data in ("two-way", "MPLT", "rounded"):
        population, _ = simulate(data, 1000 if args.quick else 500_000, 0)
        truth = {"item": population[:, 0].mean(), "score": population.sum(axis=1).mean()}
        records = replicate(one, args, data, truth | {"alpha": cronbach_alpha(population)})
        study, headings = (2, STUDY_2) if data == "rounded" else (1, STUDY_1)
        for (mechanism, name), group in records.groupby(["mechanism", "method"]):
            row = {"Data": data, "Missing": mechanism, "Method": name}
            published = PAPER.get((data, mechanism, name))
            for column, heading in enumerate(headings):
                row[heading] = with_error(group, column) + (
                    f" [{published[column]}]" if published else ""
                )
            tables[f"replicate_bayesian_{study}"].append(row)
    for name, rows in tables.items():
        report(
            args, name, rows, f"{args.replications} replications; the paper's figure in brackets."
        )


if __name__ == "__main__":
    main()
