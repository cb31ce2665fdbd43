"""Time per imputation of ChainedItemImputer against mice, on the standard mask."""

from benchmarks.common import impute, options, report, timed
from benchmarks.data import load_items, standard_mask
from benchmarks.r_peers import run_r, speed_row
from sklearn_itemimpute import ChainedItemImputer


def rows(name, X, target, repeats):
    # Each imputation of mice is a separate chain, so one costs the same as one of twenty.
    theirs, _ = run_r(
        "mice", "mice(X, m = 1, method = 'pmm', printFlag = FALSE)", X, repeats=repeats
    )
    twenty, _ = timed(lambda: list(impute(ChainedItemImputer(), X, 20, 0)), repeats)
    alone, _ = timed(lambda: ChainedItemImputer().fit_transform(X), repeats)
    yield speed_row(f"One of 20 imputations, {name}", "mice", twenty / 20, theirs, target)
    yield speed_row(f"One imputation alone, {name}", "mice", alone, theirs, "")


def main():
    args = options(__doc__, data=True)
    table = []
    for name, target, repeats in [("bfi", 10, 5), ("spi", 50, 1)][: 1 if args.quick else None]:
        table += rows(name, standard_mask(load_items(args.data, name))[1], target, repeats)
    report(args, "speed_mice", table)


if __name__ == "__main__":
    main()
