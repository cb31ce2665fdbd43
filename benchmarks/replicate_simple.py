"""Van Ginkel, van der Ark and Sijtsma (2007a): the main design, Tables 5 and 6."""

from dataclasses import replace

import sklearn_itemimpute as ii
from benchmarks.common import impute, options, replicate, report, with_error
from benchmarks.discrepancy import MEASURES, Discrepancy
from sklearn_itemimpute.datasets import ampute, make_mplt
from sklearn_itemimpute.inference import pool_mokken

# The paper's alpha, H and items to move, at 5% and at 15% missing.
METHODS = {
    "RI": (ii.RandomImputer(), {5: (-18, -37, 2.01), 15: (-59, -100, 3.55)}),
    "TW": (ii.TwoWayImputer(noise="rounding"), {5: (5, 13, 1.15), 15: (15, 41, 3.08)}),
    "TW-E": (ii.TwoWayImputer(), {5: (0, 0, 0.90), 15: (1, 0, 1.55)}),
    "CIMS-E": (ii.CorrectedItemMeanImputer(), {5: (0, 0, 0.97), 15: (0, 0, 1.81)}),
    "RF": (ii.ResponseFunctionImputer(), {5: (-1, -1, 0.90), 15: (-3, -6, 1.52)}),
    "MNI": (ii.MultivariateNormalImputer(), {5: (-1, -2, 0.89), 15: (-3, -6, 1.56)}),
    "Joint": (ii.JointItemImputer(), {5: ("", "", ""), 15: ("", "", "")}),
}
MECHANISMS = {
    "MCAR": {},
    "MAR": {"mechanism": "mar", "driver": -1, "threshold": 1, "ratio": 0.5},
    "NMAR": {"mechanism": "mnar", "threshold": 2},
}


def one(rng):
    """Run one cell of the design, chosen at random, since the tables average over the cells."""
    n_people, mix = rng.choice([200, 1000]), [(1, 1), (3, 1)][rng.integers(2)]
    scores, book = make_mplt(n_people, mix=mix, random_state=rng)
    book = book if rng.random() < 0.5 else replace(book, covariates=None)
    mechanism, discrepancy = rng.choice(list(MECHANISMS)), Discrepancy(scores, [book.items])
    for percent in (5, 15):
        incomplete = ampute(
            scores, percent / 100, columns=book.items, random_state=rng, **MECHANISMS[mechanism]
        )
        for name, (imputer, _) in METHODS.items():
            imputations = impute(imputer.set_params(codebook=book), incomplete, 5, rng)
            result = discrepancy.measure(imputations, pool_mokken(imputations))
            yield {"percent": percent, "method": name, "mechanism": mechanism, **result}


def main():
    args = options(__doc__, replications=100)
    records = replicate(one, args)
    overall, by_mechanism = [], []
    for (percent, name), group in records.groupby(["percent", "method"], sort=False):
        row = {"Missing": f"{percent}%", "Method": name}
        for (column, heading, *form), paper in zip(
            MEASURES, METHODS[name][1][percent], strict=True
        ):
            row |= {
                f"{heading}, paper": str(paper),
                f"{heading}, ours": with_error(group, column, *form),
            }
        overall.append(row)
        if percent == 15:
            by_mechanism.append(
                {"Method": name}
                | {
                    f"{heading}, {mechanism}": with_error(
                        group[group["mechanism"] == mechanism], column, *form
                    )
                    for column, heading, *form in MEASURES
                    for mechanism in MECHANISMS
                }
            )
    report(args, "replicate_simple", overall, f"{args.replications} replications.")
    report(args, "replicate_simple_mechanisms", by_mechanism)


if __name__ == "__main__":
    main()
