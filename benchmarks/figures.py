"""Draw the two pictures that open the benchmarks' page, from the saved tables."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from benchmarks.common import RESULTS, saved_table

FOLDER = RESULTS.parents[1] / "docs" / "figures"
PARTS = ("main", "variations", "designs", "structure", "diaries", "analyses")
# Each study in these tables has one estimate, a trial's effect.
TRIALS = ("small_groups", "grid_worst", "trial_differences")
BLUE, ORANGE = "#0072B2", "#D55E00"
# Points beyond these are drawn at the edge.
MOST_BIAS, LEAST_COVERAGE = 1.5, 60


def validity_rows():
    """Return every row of the studies of bias and coverage, with its study and its part."""
    tables = [saved_table(f"validity_{part}").assign(Part=part) for part in PARTS]
    tables += [saved_table(name).assign(Part=name, Statistic="effect") for name in TRIALS]
    rows = pd.concat(tables, ignore_index=True)
    rows["Method"] = rows["Method"].replace("Joint, last visit", "Joint")
    rows[["Study", "Statistic"]] = rows[["Study", "Statistic"]].replace("", np.nan).ffill()
    return rows.astype({"Bias in SE": float, "Coverage": float})


def draw_validity():
    rows = validity_rows()
    # A random design's name is long, and its sizes tell it from the others.
    studies = rows["Study"].str.replace(r" items \(.*", "", regex=True)
    rows["Name"] = studies + ": " + rows["Statistic"]
    names = list(dict.fromkeys(rows["Name"]))
    size = (9, 1.2 + 0.155 * len(names))
    figure, (bias, coverage) = plt.subplots(
        ncols=2, figsize=size, sharey=True, layout="constrained"
    )
    for method, label, style in [
        ("Complete cases", "Complete cases", {"marker": "x", "color": ORANGE}),
        ("Joint", "Joint imputer", {"marker": "o", "color": BLUE}),
    ]:
        part = rows[rows["Method"] == method]
        places = list(map(names.index, part["Name"]))
        bias.scatter(
            part["Bias in SE"].clip(-MOST_BIAS, MOST_BIAS), places, 16, label=label, **style
        )
        coverage.scatter(part["Coverage"].clip(LEAST_COVERAGE), places, 16, **style)
    bias.set_yticks(range(len(names)), names, fontsize=7)
    bias.set(ylim=(len(names), -1), xlabel=f"Bias in standard errors (cut at {MOST_BIAS})")
    coverage.set(xlabel=f"Coverage of 95% intervals (cut at {LEAST_COVERAGE})")
    for ax, band in [(bias, (-0.2, 0.2)), (coverage, (93, 97.5))]:
        ax.axvspan(*band, color="0.9", zorder=0)
        ax.grid(axis="y", color="0.93")
        ax.set_axisbelow(True)
        ax.tick_params(top=True, labeltop=True)
    figure.legend(loc="outside upper right", ncols=2, frameon=False)
    figure.savefig(FOLDER / "validity.png", dpi=110)


def draw_speed():
    rows, (figure, ax) = (
        saved_table("speed_mice"),
        plt.subplots(figsize=(8, 3.6), layout="constrained"),
    )
    names = rows["Data"] + " (" + rows["People x items"] + ")"
    for column, label, marker, colour in [
        ("Times faster, twenty", "mice", "o", BLUE),
        ("The same, against quickpred", "mice with quickpred", "s", "0.45"),
        ("The same, against pystatistics", "pystatistics", "^", ORANGE),
    ]:
        ratios = rows.loc[rows[column] != "skipped", column].astype(float)
        if ratios.empty:
            continue
        ax.scatter(ratios, names[ratios.index], s=24, c=colour, marker=marker, label=label)
    ax.set(xscale="log", xlabel="Times as fast as the peer, for twenty imputations")
    ax.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1,000"])
    ax.set_xlim(left=1)
    ax.invert_yaxis()
    ax.grid(color="0.93")
    ax.set_axisbelow(True)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(FOLDER / "speed.png", dpi=110)


if __name__ == "__main__":
    draw_validity()
    draw_speed()
