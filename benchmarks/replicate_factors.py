"""Van Ginkel, van der Ark and Sijtsma (2007b): Tables 7 to 9, 11 and 12."""

from dataclasses import replace

import numpy as np

import sklearn_itemimpute as ii
from benchmarks.common import covers, impute, options, replicate, report, with_error
from benchmarks.discrepancy import MEASURES, Discrepancy
from sklearn_itemimpute.datasets import ampute, make_mplt
from sklearn_itemimpute.inference import pool_alpha, pool_mokken
from sklearn_itemimpute.psychometrics import mokken_scales, varimax_loadings

CONDITIONS = [(15, 0.0), (15, 0.24), (15, 0.5), (5, 0.24)]
# Alpha, H and items to move in each condition. "?" is unclear in the source.
PAPER = {
    "TW-SS, completed": [(2, -2, 1.89), (1, -3, 2.01), (1, -4, 15.89), (0, 0, 1.14)],
    "TW-SS, original": [(1, -3, 1.86), (1, -3, 2.01), (1, -3, 15.90), (0, 0, 1.13)],
    "TW-FL, completed": [(-10, -21, 2.23), (-13, -27, 2.73), (-14, -27, 4.88), (-4, -7, 1.25)],
    "TW-FL, original": [(-6, -15, 1.91), (-10, -22, 2.29), (-12, -24, 4.94), (-3, -6, 1.19)],
    "TW-E": [(-49, -82, 8.49), (-37, -65, 6.68), ("?", -47, 3.71), (-12, -22, 2.27)],
    "MNI": [(-7, -13, 2.37), (-7, -13, 2.55), (-7, -13, 3.82), (-2, -3, 1.33)],
    # Table 12 gives one figure for all three correlations.
    "TW-SS, bootstrap": [
        ("(3)", "(1)", 2.11),
        ("(3)", "(1)", 2.19),
        ("(3)", "(1)", 16.07),
        ("",) * 3,
    ],
    "TW-FL, bootstrap": [
        ("(-9)", "(-19)", 1.87),
        ("(-9)", "(-19)", 2.11),
        ("(-9)", "(-19)", 3.97),
        ("",) * 3,
    ],
}
PAPER_COVERAGE = {
    "TW-SS, completed": 92.9,
    "TW-SS, original": 93.3,
    "TW-FL, completed": 94.7,
    "TW-FL, original": 94.4,
    "TW-E": 59.8,
    "MNI": 94.6,
}
SCALES = {number: range(10 * number, 10 * number + 10) for number in range(4)}


def imputers(book, original):
    """Return every method. None is told the scales, which the factor methods must find."""
    sources = {"completed": "completed", "bootstrap": "bootstrap"}
    sources["original"] = varimax_loadings(original[:, :40], 4)
    variants = {
        f"{name}, {source}": ii.FactorTwoWayImputer(
            book, n_factors=4, weighting=weighting, loadings=loadings
        )
        for name, weighting in [("TW-SS", "scales"), ("TW-FL", "loadings")]
        for source, loadings in sources.items()
    }
    others = {
        "TW-E": ii.TwoWayImputer,
        "MNI": ii.MultivariateNormalImputer,
        "Joint": ii.JointItemImputer,
    }
    return variants | {name: cls(book) for name, cls in others.items()}


def main_design(rng, percent, correlation):
    """Run one cell, chosen at random, of the factors that the tables average over."""
    scores, book = make_mplt(
        rng.choice([300, 1000]), design="four-traits", correlation=correlation, random_state=rng
    )
    weights = np.ones((len(scores), 40))
    if rng.random() < 0.5:
        weights *= scores[:, 40:]
    if rng.random() < 0.5:
        weights *= np.where(scores[:, :40] >= 3, np.tile(np.repeat([6, 4, 2, 1, 1], 2), 4), 1)
    incomplete = ampute(
        scores, percent / 100, columns=book.items, weights=weights, random_state=rng
    )
    book = replace(book, scales=None, covariates=book.covariates if rng.random() < 0.5 else None)
    discrepancy = Discrepancy(scores, SCALES.values())
    for name, imputer in imputers(book, scores).items():
        imputations = impute(imputer, incomplete, 5, rng)
        yield {"method": name, **discrepancy.measure(imputations, pool_mokken(imputations))}
    complete = incomplete[~np.isnan(incomplete).any(axis=1), :40]
    # At 15% missing, hardly anyone has all 40 answers.
    if percent == 5 and len(complete) >= 10 and np.ptp(complete, axis=0).all():
        yield {
            "method": "Listwise deletion",
            **discrepancy.measure([complete], mokken_scales(complete)),
        }


def coverage_design(rng, correlation):
    traits, errors = rng.normal(size=(1000, 4)).repeat(10, axis=1), rng.normal(size=(1000, 40))
    scores = correlation**0.5 * traits + (1 - correlation) ** 0.5 * errors
    incomplete = ampute(scores, 0.05, random_state=rng)
    for name, imputer in imputers(None, scores).items():
        if "bootstrap" not in name:
            imputations = impute(imputer, incomplete, 5, rng)
            imputations.codebook = ii.Codebook(scales=SCALES)
            yield {
                "method": name,
                "hit": covers(
                    pool_alpha(imputations, variance="normal"),
                    10 * correlation / (1 + 9 * correlation),
                ).mean(),
            }


def main():
    args = options(__doc__, replications=60)
    # The paper states a correlation of .5, but the variance of its alphas is that of .3.
    stated, implied = (replicate(coverage_design, args, each) for each in (0.5, 0.3))
    rows = [
        {
            "Method": name,
            "Paper": str(PAPER_COVERAGE.get(name, "")),
            "Ours, items correlate .5": with_error(group, "hit", 100),
            "Ours, items correlate .3": with_error(implied[implied["method"] == name], "hit", 100),
        }
        for name, group in stated.groupby("method", sort=False)
    ]
    report(
        args, "replicate_factors_coverage", rows, f"{args.replications} replications of 4 scales."
    )

    args.replications, rows = max(args.replications // 4, 2), []
    for number, condition in enumerate(CONDITIONS):
        records = replicate(main_design, args, *condition, seed=number)
        for name, group in records.groupby("method", sort=False):
            row = {"Missing": f"{condition[0]}%", "Correlation": condition[1], "Method": name}
            published = PAPER[name][number] if name in PAPER else ("",) * 3
            for (column, heading, *form), paper in zip(MEASURES, published, strict=True):
                row |= {
                    f"{heading}, paper": str(paper),
                    f"{heading}, ours": with_error(group, column, *form),
                }
            rows.append(row)
    report(args, "replicate_factors", rows, f"{args.replications} replications per condition.")


if __name__ == "__main__":
    main()
