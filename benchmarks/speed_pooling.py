"""Time and memory of the pooled statistics, against those of imputing and of one table."""

from functools import partial

from benchmarks.common import impute, options, peak_memory, report, timed
from benchmarks.data import load_items, simulated, standard_mask
from sklearn_itemimpute import Codebook, JointItemImputer, inference

NAMES = ["means", "scores", "alpha", "omega", "scalability", "correlations"]


def row(name, X):
    scales = {start: range(start, start + 5) for start in range(0, X.shape[1], 5)}
    imputer = JointItemImputer(Codebook(scales=scales))
    seconds, imputations = timed(lambda: impute(imputer, X, 20, 0), 2)
    cells = {"Data": name, "Imputing (s)": f"{seconds:.2f}"}
    for statistic in NAMES:
        call = partial(getattr(inference, f"pool_{statistic}"), imputations)
        cells[statistic] = f"{timed(call, 2)[0] / seconds:.2f}, {peak_memory(call) / X.nbytes:.0f}x"
    return cells


def main():
    args = options(__doc__, data=True)
    tables = {name: standard_mask(load_items(args.data, name))[1] for name in ("bfi", "spi")}
    tables["Simulated, 100,000 x 25"] = simulated(100_000, 25)
    report(args, "speed_pooling", [row(*case) for case in tables.items()])


if __name__ == "__main__":
    main()
