"""Time for studies with groups or clusters, against an expert's set-up in R."""

from dataclasses import replace

import numpy as np

from benchmarks.common import impute, options, report, timed
from benchmarks.data import load_items, standard_mask
from benchmarks.design_studies import simulated_designs
from benchmarks.r_peers import run_r, speed_row
from benchmarks.structure_studies import diary
from sklearn_itemimpute import Codebook, JointItemImputer

REPEATS = 3
# In each study the last column, v16, holds the groups or the clusters.
_BY_GROUP = "lapply(split(X[1:16], X$v16), mice, m = 1, printFlag = FALSE)"
_PAN_SETUP = "roles <- make.predictorMatrix(X); roles[, 'v16'] <- -2; roles['v16', ] <- 0"
_PAN = "mice(X, m = 1, method = '2l.pan', predictorMatrix = roles, printFlag = FALSE)"
_JOMO = "jomo(Y = X[9:16], X = cbind(1, X[1:8]), clus = X['v16'], nimp = 2, output = 0)"


def twenty(book, X):
    return timed(lambda: list(impute(JointItemImputer(book), X, 20, 0)), REPEATS)[0]


def against_r(name, peer, package, call, setup="", n_imputations=1):
    """Return a row for 20 imputations. Each of the peer's costs the same, so it makes fewer."""
    study = simulated_designs()[name]
    X = study.draw(np.random.default_rng(0))[1]
    theirs, _ = run_r(package, call, X, setup=setup, repeats=REPEATS)
    theirs = theirs and theirs * 20 / n_imputations
    return speed_row(f"{name}, 20 imputations", peer, twenty(study.codebook, X), theirs)


def ten_groups(bfi, n_people):
    X = np.resize(standard_mask(bfi)[1], (n_people, 25))
    X = np.column_stack([X, np.arange(n_people) % 10])
    ratio = twenty(Codebook(by=25), X) / twenty(Codebook(items=range(25)), X)
    return f"{ratio:.1f} times as long as none on {n_people:,} rows of bfi"


def growth(study_of, size):
    """Return how many times as long a study takes at ten times the size."""
    studies = [study_of(each) for each in (size, 10 * size)]
    small, large = (twenty(x.codebook, x.draw(np.random.default_rng(0))[1]) for x in studies)
    return large / small


def main():
    args = options(__doc__, data=True)
    rows = [
        against_r("Moderation", "mice, by group", "mice", _BY_GROUP),
        against_r("Classes", "mice with 2l.pan", "mice", _PAN, _PAN_SETUP),
        against_r("Classes", "jomo", "jomo", _JOMO, n_imputations=2),
    ]
    bfi = load_items(args.data, "bfi")
    note = f"Ten groups take {ten_groups(bfi, 2400)}, and {ten_groups(bfi, 24_000)}."
    waves = growth(lambda days: diary(days, 100), 20)
    note += f" A diary of 200 days takes {waves:.1f} times as long as one of 20."
    clusters = growth(
        lambda count: replace(simulated_designs()["Classes"], n_people=12 * count), 100
    )
    note += f" 1,000 classes take {clusters:.1f} times as long as 100."
    report(args, "speed_designs", rows, note)


if __name__ == "__main__":
    main()
