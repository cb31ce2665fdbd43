"""Time and memory of the simple methods against SimpleImputer, on a million rows."""

from functools import partial

import numpy as np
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
    classes = (
        SimpleImputer,
        TwoWayImputer,
        CorrectedItemMeanImputer,
        ResponseFunctionImputer,
        RandomImputer,
    )
    calls = [partial(cls().fit_transform, X) for cls in classes]
    # Taking turns exposes every imputer to the same drift in the machine's speed.
    seconds = np.min([[timed(call)[0] for call in calls] for _ in range(5)], axis=0)
    rows = [
        {
            "Imputer": f"`{cls.__name__}`",
            "Seconds": f"{elapsed:.2f}",
            "Time / SimpleImputer": f"{elapsed / seconds[0]:.2f}",
            "Extra memory / input": f"{peak_memory(call) / X.nbytes:.2f}",
        }
        for cls, call, elapsed in zip(classes, calls, seconds, strict=True)
    ]
    report(args, "speed_simple", rows)


if __name__ == "__main__":
    main()
