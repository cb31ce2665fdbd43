"""Time and peak memory of every imputer as rows and items grow; storage; parallel speed-up."""

import pickle
from functools import partial

from joblib import parallel_config

from benchmarks.common import options, peak_memory, report, timed
from benchmarks.data import simulated
from sklearn_itemimpute import MultipleImputer, TwoWayImputer
from sklearn_itemimpute.imputers import known_methods


def measure(X, classes):
    """Return each imputer's seconds, and its peak memory over the input's."""
    results = {}
    for cls in classes:
        call = partial(cls(random_state=0).fit_transform, X)
        cls().fit_transform(X[:300])  # Loads the kernels.
        seconds, peak = timed(partial(peak_memory, call))
        # Tracing memory slows a short call, so that is timed again without it.
        if seconds < 30:
            seconds, _ = timed(call, repeats=3 if seconds < 3 else 1)
        results[cls.__name__] = seconds, peak / X.nbytes
    return results


def table(results):
    """Return a row per imputer from results by column heading."""
    names = next(iter(results.values()))
    return [
        {"Imputer": f"`{name}`"}
        | {key: "{:.2f} s, {:.1f}x".format(*each[name]) for key, each in results.items()}
        for name in names
    ]


def twenty_table(args):
    rows = []
    MultipleImputer(n_imputations=1).fit_impute(simulated(300, 50))  # Loads the kernels.
    for n_rows in (1000,) if args.quick else (2_000, 20_000, 200_000):
        X = simulated(n_rows, 50)
        call = partial(MultipleImputer(check_model=False).fit_impute, X)
        seconds, _ = timed(call)
        peak = peak_memory(call)
        rows.append(
            {
                "Rows": f"{n_rows:,}",
                "Seconds": f"{seconds:.2f}",
                "Peak memory (MB)": f"{peak / 1e6:.0f}",
                "Times the table's": f"{peak / X.nbytes:.1f}",
            }
        )
    report(args, "scale_twenty", rows)


def main():
    args = options(__doc__, parts=["rows", "items", "twenty", "jobs"])
    shrink, classes = (
        100 if args.quick else 1,
        sorted(known_methods().values(), key=lambda cls: cls.__name__),
    )
    if "rows" in args.parts:
        sizes = [size // shrink for size in (10_000, 100_000, 1_000_000)]
        results = {f"{size:,} rows": measure(simulated(size, 50), classes) for size in sizes}
        rows = table(results)
        for row, name in zip(rows, [cls.__name__ for cls in classes], strict=True):
            small, medium, large = (each[name][0] for each in results.values())
            row["Time per tenfold"] = f"{medium / small:.1f}, {large / medium:.1f}"
        report(args, "scale_rows", rows)
    if "items" in args.parts:
        sizes = (25,) if args.quick else (25, 100, 400)
        results = {
            f"{size} items": measure(simulated(10_000 // shrink, size), classes) for size in sizes
        }
        report(args, "scale_items", table(results))
    if "twenty" in args.parts:
        twenty_table(args)
    if "jobs" in args.parts:
        X = simulated(20_000 // shrink, 50)
        stored = len(pickle.dumps(MultipleImputer(TwoWayImputer()).fit_impute(X))) / X.nbytes
        seconds = {}
        MultipleImputer(n_imputations=1).fit(X)  # Loads the kernels.
        for name, n_jobs, backend in [
            ("One", 1, "threading"),
            ("Two threads", 2, "threading"),
            ("Two processes, starting", 2, "loky"),
            ("Two processes, running", 2, "loky"),
        ]:
            multiple = MultipleImputer(n_jobs=n_jobs, n_imputations=4 if args.quick else 40)
            with parallel_config(backend=backend):
                seconds[name] = timed(partial(multiple.fit_impute, X))[0]
        rows = [
            {
                "Jobs": name,
                "Seconds": f"{elapsed:.1f}",
                "Times faster": f"{seconds['One'] / elapsed:.2f}",
            }
            for name, elapsed in seconds.items()
        ]
        note = f"Twenty imputations take {stored:.2f} times the table's bytes."
        report(args, "scale_jobs", rows, note)


if __name__ == "__main__":
    main()
