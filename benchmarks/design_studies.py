"""Studies with groups, clusters, waves or weights, and the codebooks that describe them."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from benchmarks.data import load
from benchmarks.studies import (
    Estimate,
    Items,
    Study,
    cells,
    from_influence,
    resampling,
    standardised,
)


def slope_of(outcome, design, clusters=None):
    """Return the first coefficient of a regression, with a (cluster-)robust variance."""
    design = np.column_stack([*design, np.ones(len(outcome))])
    inverse = np.linalg.inv(design.T @ design)
    slopes = inverse @ design.T @ outcome
    scores = (design @ inverse[0]) * (outcome - design @ slopes)
    totals = scores if clusters is None else np.bincount(clusters.astype(int), scores)
    totals = totals[totals != 0]  # Clusters that were dropped whole.
    return Estimate(slopes[0], totals @ totals * len(totals) / (len(totals) - design.shape[1]))


def intraclass(scores, clusters):
    """Return the analysis-of-variance estimate, with a jackknife's variance over the clusters."""
    clusters = np.unique(clusters, return_inverse=True)[1]
    sizes, sums = np.bincount(clusters), np.bincount(clusters, scores)
    parts = np.array([sizes * 0 + 1, sizes, sizes**2, sums, sums**2 / sizes])
    parts = np.vstack([parts, np.bincount(clusters, scores**2)])

    def estimate(count, n, size_squares, total, cluster_squares, squares):
        between = (cluster_squares - total**2 / n) / (count - 1)
        within = (squares - cluster_squares) / (n - count)
        size = (n - size_squares / n) / (count - 1)
        return (between - within) / (between + (size - 1) * within)

    without = estimate(*(parts.sum(axis=1, keepdims=True) - parts))
    return Estimate(estimate(*parts.sum(axis=1)), (len(sizes) - 1) * without.var())


def by_first_scale(rng, table, first, second, intercept):
    risk = standardised(table[:, first].mean(axis=1))
    return cells(table, rng.random(len(table)) < expit(intercept + 0.8 * risk), second)


def moderation():
    """Two scales correlate 0 in one group and .7 in the other; 30% lack the second."""

    def sample(rng, n):
        group, (first, noise) = np.arange(n) % 2, rng.standard_normal((2, n))
        second = np.where(group, 0.7 * first + np.sqrt(0.51) * noise, noise)
        return np.column_stack(
            [Items().answer(rng, first, 8), Items().answer(rng, second, 8), group]
        )

    def interaction(table):
        first, group = table[:, :8].mean(axis=1), table[:, 16]
        return slope_of(table[:, 8:16].mean(axis=1), [first * group, first, group])

    def hide(rng, table):
        return by_first_scale(rng, table, slice(8), slice(8, 16), -0.95)

    return Study(400, sample, hide, {"interaction": interaction}, {"by": 16})


def classes(size=12, icc=0.21):
    """Fifty classes of pupils; 35% lack a scale whose ICC is about .19."""

    def sample(rng, n):
        cluster = np.arange(n) // size
        class_effects = rng.standard_normal((2, cluster.max() + 1))[:, cluster]
        first, noise = np.sqrt(icc) * class_effects + np.sqrt(1 - icc) * rng.standard_normal((2, n))
        scales = [Items().answer(rng, each, 8) for each in (first, 0.5 * first + 0.75**0.5 * noise)]
        return np.column_stack([*scales, cluster])

    def hide(rng, table):
        return by_first_scale(rng, table, slice(8), slice(8, 16), -0.7)

    statistics = {"ICC": lambda table: intraclass(table[:, 8:16].mean(axis=1), table[:, 16])}
    return Study(50 * size, sample, hide, statistics, {"cluster": 16})


def cluster_trial():
    """Half of those classes are treated, and a fifth lack the second scale wholly."""
    study = classes()

    def sample(rng, n):
        table = study.sample(rng, n)
        arm = table[:, 16] % 2
        raised = arm[:, None] * (rng.random((n, 8)) < 0.3)
        table[:, 8:16] = np.minimum(table[:, 8:16] + raised, 5)
        return np.column_stack([table, arm])

    def hide(rng, table):
        absent = (rng.random(len(table)) < 0.2)[table[:, 16].astype(int)]
        return study.hide(rng, table) | cells(table, absent, slice(8, 16))

    def effect(table):
        return slope_of(table[:, 8:16].mean(axis=1), [table[:, 17]], table[:, 16])

    statistics, fields = {"effect": effect, **study.statistics}, {"cluster": 16, "covariates": [17]}
    return replace(study, sample=sample, hide=hide, statistics=statistics, fields=fields)


def army(survey):
    """Companies are drawn with replacement, and 40% of the soldiers lack the leadership scale."""
    table = survey.iloc[:, 2:].to_numpy(dtype=float)
    companies = list(survey.groupby("COMPID").indices.values())

    def sample(rng, n):
        chosen = rng.integers(len(companies), size=round(n * len(companies) / len(table)))
        sizes = [len(companies[each]) for each in chosen]
        rows = np.concatenate([companies[each] for each in chosen])
        return np.column_stack([table[rows], np.repeat(np.arange(len(chosen)), sizes)])

    def hide(rng, table):
        return cells(table, rng.random(len(table)) < 0.4, slice(11))

    statistics = {"ICC": lambda table: intraclass(table[:, :11].mean(axis=1), table[:, 19])}
    return Study(len(table), sample, hide, statistics, {"cluster": 19})


def weighted_phq(survey):
    """People with larger weights more often lack the whole PHQ-9: from 10% to 70%."""
    columns = [*survey.columns[12:], "WTMEC2YR"]

    def hide(rng, table):
        rank = table[:, 9].argsort().argsort() / len(table)
        return cells(table, rng.random(len(table)) < 0.1 + 0.6 * rank, slice(9))

    def mean(table):
        total, weight = table[:, :9].sum(axis=1), table[:, 9] / table[:, 9].mean()
        value = np.mean(weight * total)
        return from_influence(value, weight * (total - value))

    return Study(2000, resampling(survey[columns]), hide, {"weighted mean": mean}, {"weight": 9})


def simulated_designs():
    return {"Moderation": moderation(), "Classes": classes(), "Cluster trial": cluster_trial()}


def real_designs(folder):
    return {
        "Army companies": army(load(folder, "army_companies")),
        "Weighted PHQ-9": weighted_phq(load(folder, "nhanes_phq9")),
    }
