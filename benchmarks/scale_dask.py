"""Time and memory to impute a Parquet table that is larger than the Dask workers' memory."""

import tempfile
import threading
import time
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client, LocalCluster

from benchmarks.common import options, report
from benchmarks.data import simulated
from sklearn_itemimpute import JointItemImputer

N_WORKERS, MEMORY_LIMIT = 2, 700 * 10**6
N_ITEMS, ROWS_PER_PARTITION = 50, 50_000
PARTITION_BYTES = 8 * N_ITEMS * ROWS_PER_PARTITION


def write_table(folder, n_partitions):
    """Write partitions that are drawn from one population."""
    population, rng = simulated(4 * ROWS_PER_PARTITION, N_ITEMS), np.random.default_rng(0)
    for number in range(n_partitions):
        rows = population[rng.integers(len(population), size=ROWS_PER_PARTITION)]
        pd.DataFrame(rows).add_prefix("q").to_parquet(folder / f"{number:04}.parquet")
    return sorted(folder.glob("*.parquet"))


def watched(client, work):
    """Return the seconds that the work takes, and the most bytes that a worker holds meanwhile."""
    workers = [psutil.Process(pid) for pid in client.run(lambda: psutil.Process().pid).values()]
    peaks, done = [], threading.Event()

    def watch():
        while not done.wait(0.05):
            peaks.extend(worker.memory_info().rss for worker in workers)

    start, watcher = time.perf_counter(), threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return time.perf_counter() - start, max(peaks)


def impute(files, destination):
    JointItemImputer(random_state=0).fit_transform(dd.read_parquet(files)).to_parquet(destination)


def main():
    args, rows = options(__doc__), []
    most = 4 if args.quick else 3 * N_WORKERS * MEMORY_LIMIT // PARTITION_BYTES
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    cluster = LocalCluster(n_workers=N_WORKERS, memory_limit=MEMORY_LIMIT, **local)
    with tempfile.TemporaryDirectory() as name, cluster, Client(cluster) as client:
        files = write_table(Path(name), most)
        impute(files[:N_WORKERS], Path(name, "first"))  # Loads the kernels.
        for count in (most // 4, most // 2, most):
            seconds, peak = watched(client, partial(impute, files[:count], Path(name, str(count))))
            n_rows = count * ROWS_PER_PARTITION
            rows.append(
                {
                    "Rows": f"{n_rows:,}",
                    "Table in memory (MB)": f"{count * PARTITION_BYTES / 1e6:,.0f}",
                    "Seconds": f"{seconds:.0f}",
                    "Seconds per million rows": f"{1e6 * seconds / n_rows:.1f}",
                    "A worker's peak memory (MB)": f"{peak / 1e6:.0f}",
                }
            )
    note = f"{N_WORKERS} worker processes, each limited to {MEMORY_LIMIT / 1e6:.0f} MB."
    report(args, "scale_dask", rows, note)


if __name__ == "__main__":
    main()
