"""Time and memory of the simple methods against SimpleImputer, on a million rows."""

from functools import partial

from sklearn.impute import SimpleImputer

from benchmarks.common import options, peak_memory, report, timed
from benchmarks.data import simulated
from sklearn_itemimpute import (
    CorrectedItemMeanImputer,
    RandomImputer,
    ResponseFunctionImputer,
    TwoWayImputer,
)


def main():
    args = options(__doc__)
    X = simulated(10_000 if args.quick else 1_000_000, 50)
    rows, baseline = [], None
    for imputer in (
        SimpleImputer(),
        TwoWayImputer(),
        CorrectedItemMeanImputer(),
        ResponseFunctionImputer(),
        RandomImputer(),
    ):
        call = partial(imputer.fit_transform, X)
        seconds = timed(call, repeats=3)[0]
        baseline = baseline or seconds
        rows.append(
            {
                "Imputer": type(imputer).__name__,
                "Seconds": f"{seconds:.2f}",
                "Time / SimpleImputer": f"{seconds / baseline:.2f}",
                "Extra memory / input": f"{peak_memory(call) / X.nbytes:.2f}",
            }
        )
    report(args, "speed_simple", rows)


if __name__ == "__main__":
    main()
