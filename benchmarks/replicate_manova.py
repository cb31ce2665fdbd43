"""Symons and Yuan (1982): the F test after EM, and how often each rule rejects."""

import numpy as np

from benchmarks.common import options, replicate, report, with_error
from sklearn_itemimpute.inference import imputed_manova

RULES = ["none", "arithmetic", "geometric", "complete", "paper", "simulate"]
# Example, percent missing, and the paper's mean F. It prints none for example 1 below 30%.
CONDITIONS = [
    (1, 10, ""),
    (1, 20, ""),
    (1, 30, "1.45"),
    (2, 5, "1.14"),
    (2, 10, "1.24"),
    (2, 15, "1.52"),
    (2, 30, ""),
]
CORRELATIONS = [-0.7, -0.4, 0.0, 0.1, 0.4, 0.7, 0.95]
INVESTIGATORS = [39, 24, 33, 32]
MISSING_PER_INVESTIGATOR = {
    5: [2, 1, 2, 2],
    10: [4, 2, 3, 3],
    15: [6, 4, 5, 5],
    30: [12, 7, 10, 10],
}


def two_treatments(rng, percent):
    correlation = rng.choice(CORRELATIONS)
    Y = rng.multivariate_normal([0, 0], 0.64 * np.array([[1, correlation], [correlation, 1]]), 70)
    treated = np.repeat([1, 0], [40, 30])
    delete(Y, 1 - treated, [40 * percent // 100, 30 * percent // 100], rng)
    return Y, np.column_stack([np.ones(70), treated])


def clinical_trial(rng, percent):
    visits = 0.64 * 0.7 ** np.abs(np.subtract.outer(range(3), range(3)))
    baseline, *follow_ups = rng.multivariate_normal(np.zeros(3), visits, 128).T
    Y, investigator = np.column_stack(follow_ups), np.repeat(range(4), INVESTIGATORS)
    delete(Y, investigator, MISSING_PER_INVESTIGATOR[percent], rng)
    return Y, np.column_stack(
        [np.ones(128), np.arange(128) % 2, baseline, np.eye(4)[investigator, 1:]]
    )


def delete(Y, group, counts, rng):
    for response in Y.T:
        for number, count in enumerate(counts):
            response[rng.choice(np.flatnonzero(group == number), count, replace=False)] = np.nan


def null_tests(rng, example, percent):
    Y, design = (two_treatments if example == 1 else clinical_trial)(rng, percent)
    contrast = np.eye(design.shape[1])[1]
    tests = {
        rule: imputed_manova(Y, design, contrast, adjustment=rule, random_state=rng)
        for rule in RULES
    }
    yield {"F": tests["none"].statistic, **{rule: tests[rule].p_value <= 0.05 for rule in RULES}}


def main():
    args = options(__doc__, replications=2000)
    rows = []
    for number, (example, percent, published) in enumerate(CONDITIONS):
        records = replicate(null_tests, args, example, percent, seed=number)
        rows.append(
            {
                "Example": example,
                "Missing": f"{percent}%",
                "Mean F, paper": published,
                "Mean F, ours": with_error(records, "F", digits=2),
                **{f"`{rule}`": with_error(records, rule, 100) for rule in RULES},
            }
        )
    note = f"{args.replications} null replications; the rules' columns are % rejected at 5%."
    report(args, "replicate_manova", rows, note)


if __name__ == "__main__":
    main()
