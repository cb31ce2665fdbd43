"""The default imputer's accuracy against an earlier release's, and under other constants."""

import os
import pickle
import subprocess
import sys
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import cell_scores
from benchmarks.common import impute, options, report
from benchmarks.data import QUESTIONNAIRES, load_items, standard_mask
from sklearn_itemimpute import ChainedItemImputer, Codebook
from sklearn_itemimpute._numerics.normal import _shrinkage

# Each item's scale, from its name and its place.
SCALE_OF = {
    "ds14": lambda name, place: name[0],
    "nhanes_phq9": lambda name, place: 0,
    "army_companies": lambda name, place: name[0],
    "sdo_five_waves": lambda name, place: place // 4,
    "bfi": lambda name, place: name[0],
    "help_trial": lambda name, place: name[0],
    "gcbs": lambda name, place: 0,
    "youth_depression": lambda name, place: 0,
}
SAMPLES = [
    *((name, None) for name in [*QUESTIONNAIRES, "gcbs", "youth_depression"]),
    *[("bfi", 200), ("spi", 200), ("acl", 100)],
]
CONSTANTS = {
    "PRIOR_PEOPLE_PER_COLUMN": (1.5, 6.0),
    "PEOPLE_PER_COLUMN_TO_FADE": (1.5, 6.0),
    "CROSS_LOADING_PRIOR": (0.125, 0.5),
}
# Run in the earlier release's checkout, whose package comes first on the path.
_IN_RELEASE = """
import pickle, sys, warnings
from sklearn_itemimpute import ChainedItemImputer as Imputer, Codebook, MultipleImputer
warnings.simplefilter("ignore")
X, fields, m = pickle.load(sys.stdin.buffer)
book = Codebook(**fields)
draws = list(MultipleImputer(Imputer(book), n_imputations=m, random_state=0).fit_impute(X))
pickle.dump((draws, Imputer(book, fill="mean").fit_transform(X)), sys.stdout.buffer)
"""


def ours(X, fields, m):
    book = Codebook(**fields)
    means = ChainedItemImputer(book, fill="mean").fit_transform(X)
    return list(impute(ChainedItemImputer(book), X, m, 0)), means


def in_release(checkout, *task):
    command, environment = [sys.executable, "-c", _IN_RELEASE], os.environ | {"PYTHONPATH": "."}
    return pickle.loads(
        subprocess.check_output(command, input=pickle.dumps(task), cwd=checkout, env=environment)
    )


def losses(truth, X, draws, means):
    hidden = np.isnan(X)
    rmse = np.sqrt(np.mean((means - truth)[hidden] ** 2))
    return np.array([cell_scores(draws, truth, hidden).mean(), rmse])


def cases(folder, quick):
    """Yield each sample's name, its true scores, and the arguments of an imputation."""
    for name, n_rows in SAMPLES[: 1 if quick else None]:
        items = load_items(folder, name)
        truth, X = (each[:n_rows] for each in standard_mask(items))
        label, m = name + f", first {n_rows}" * bool(n_rows), int(np.clip(2e6 // X.size, 10, 100))
        yield label, truth, (X, {}, m)
        if name in SCALE_OF:
            scales = {}
            for place, item in enumerate(items):
                scales.setdefault(SCALE_OF[name](item, place), []).append(place)
            yield label, truth, (X, {"scales": scales, "reverse": "auto"}, m)


def against_release(args):
    rows, changes = [], []
    for name, truth, task in cases(args.data, args.quick):
        old = losses(truth, task[0], *in_release(args.release, *task))
        changes.append(100 * (losses(truth, task[0], *ours(*task)) / old - 1))
        score, rmse = (f"{each:+.1f}%" for each in changes[-1])
        given = "yes" if task[1] else "no"
        rows.append({"Data": name, "Scales given": given, "Draws' score": score, "RMSE": rmse})
    note = "Mean change: {:+.2f}% in the score, and {:+.2f}% in the RMSE."
    report(args, "accuracy_release", rows, note.format(*np.mean(changes, axis=0)))


def sensitivity(args):
    chosen = [x for x in cases(args.data, args.quick) if x[2][0].size < 1e5 and not x[2][1]]

    def run():
        return np.array([losses(truth, X, *ours(X, {}, 10)) for _, truth, (X, _, _) in chosen])

    usual, rows = run(), []
    for constant, values in CONSTANTS.items():
        for value in values:
            with patch.object(_shrinkage, constant, value):
                change = 100 * (run() / usual - 1)
            row = {"Constant": f"`{constant}`", "Value": value}
            for name, each in zip(("Draws' score", "RMSE"), change.T, strict=True):
                row[f"{name}: mean"], row[f"{name}: worst"] = (
                    f"{each.mean():+.1f}%",
                    f"{each.max():+.1f}%",
                )
            rows.append(row)
    report(
        args, "accuracy_constants", rows, f"Over the {len(chosen)} tables of under 100,000 cells."
    )


def main():
    args = options(__doc__, data=True, release=True, parts=["release", "constants"])
    if "release" in args.parts:
        against_release(args)
    if "constants" in args.parts:
        sensitivity(args)


if __name__ == "__main__":
    main()
