"""Options, timing, parallel replications and table output for all benchmarks."""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_limits

from sklearn_itemimpute import ItemImputeWarning, MultipleImputer

RESULTS = Path(__file__).parent / "results"


def options(description, *, replications=None, data=False, parts=None):
    """Parse the command line. ``replications`` is the default number; ``--quick`` makes it 4."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a small run, to check that it works")
    parser.add_argument("--save", action="store_true", help="write the tables that the docs show")
    if replications:
        parser.add_argument("--replications", type=int, default=replications)
        parser.add_argument("--jobs", type=int, default=-1)
    if data:
        parser.add_argument("--data", type=Path, help="the folder of CSV files")
    if parts:
        parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parsed = parser.parse_args()
    if parsed.quick and parsed.save:
        parser.error("a quick run is not worth saving")
    if parsed.quick and replications:
        parsed.replications = 4
    warnings.simplefilter("ignore", ItemImputeWarning)
    return parsed


def timed(call, repeats=1):
    """Return the shortest time in seconds on one thread, and the last result."""
    seconds = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.perf_counter()
            result = call()
            seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak_memory(call):
    """Return the most bytes that the call held at once, its result included."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def replicate(one, args, *design, seed=0):
    """Call ``one(rng, *design)`` per replication, and stack the dicts that it yields."""
    seeds = np.random.SeedSequence(seed).spawn(args.replications)
    batches = Parallel(n_jobs=args.jobs)(delayed(_records)(one, each, design) for each in seeds)
    return pd.DataFrame(
        [{"replication": n, **row} for n, batch in enumerate(batches) for row in batch]
    )


def _records(one, seed, design):
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", ItemImputeWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        return list(one(np.random.default_rng(seed), *design))


def impute(imputer, table, m, rng, *, check_model=False):
    multiple = MultipleImputer(imputer, n_imputations=m, random_state=rng, check_model=check_model)
    return multiple.fit_impute(table)


def covers(pooled, truth):
    return (pooled.ci_low <= truth) & (truth <= pooled.ci_high)


def with_error(records, column, scale=1, digits=1):
    """Format a mean with its Monte Carlo error. Rows of one replication may be dependent."""
    means = scale * records.groupby("replication")[column].mean().astype(float).dropna()
    if len(means) < 2:
        return "n/a"
    return f"{means.mean():.{digits}f} ± {means.sem():.{digits}f}"


def report(args, name, rows, note=""):
    """Print rows of dicts as a Markdown table, and with ``--save`` keep it for the docs."""
    table = pd.DataFrame(rows).fillna("").astype(str)
    lines = [list(table.columns), ["---"] * table.shape[1], *table.to_numpy().tolist()]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines) + (f"\n{note}\n" if note else "")
    print(f"\n## {name}\n\n{text}", flush=True)
    if args.save:
        RESULTS.mkdir(exist_ok=True)
        (RESULTS / f"{name}.md").write_text(text, encoding="utf-8")


def saved_table(name):
    """Return a table that ``report`` has saved, as text."""
    lines = (RESULTS / f"{name}.md").read_text(encoding="utf-8").splitlines()
    header, _, *rows = (
        [x.strip() for x in line[1:-1].split("|")] for line in lines if line[:1] == "|"
    )
    return pd.DataFrame(rows, columns=header)
