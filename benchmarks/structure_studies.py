"""Studies of what a model could invent or flatten: a factor structure, and dynamics over time."""

from functools import partial

import numpy as np
from scipy.special import expit

from benchmarks import cfa
from benchmarks.data import BFI_REVERSED, load_items
from benchmarks.design_studies import slope_of
from benchmarks.studies import Estimate, Items, Study, cells, resampling, standardised, traits


def blocks_of(n_scales, length):
    return {number: [*range(number * length, (number + 1) * length)] for number in range(n_scales)}


def scattered(rng, table, proportion, n_items=None):
    hidden = np.zeros(table.shape, dtype=bool)
    hidden[:, :n_items] = rng.random(table[:, :n_items].shape) < proportion
    return hidden


def small_and_wide(*, with_scales):
    """100 people, and ten scales of 10. A fifth lack the first, and another fifth the second."""
    x, y = slice(10), slice(10, 20)

    def sample(rng, n):
        return np.hstack([Items(loading=0.65).answer(rng, t, 10) for t in traits(rng, n, 10, 0.4)])

    def hide(rng, table):
        turn = rng.permutation(len(table)) % 5
        return cells(table, turn == 0, x) | cells(table, turn == 1, y) | scattered(rng, table, 0.02)

    def slope(table):
        return slope_of(table[:, y].mean(axis=1), [table[:, x].mean(axis=1)])

    fields = {"scales": blocks_of(10, 10)} if with_scales else {}
    return Study(100, sample, hide, {"slope": slope}, fields, analysed=(x, y))


def error_covariance(table, pattern, pair):
    covariance = np.cov(table[:, : len(pattern)].T, bias=True)
    values, variances, _ = cfa.fit(covariance, pattern, [pair])
    return Estimate(values[0], variances[0] / len(table))


def misfit(*, is_wrong):
    """400 people, and three scales of 5. 30% lack the first, and 10% of all cells are missing.

    If ``is_wrong``, that scale has a cross-loading of .25, and two errors that correlate .3.
    """
    simple = np.kron(np.eye(3), np.ones((5, 1))).astype(bool)
    true = simple.copy()
    true[2, 1] = True
    loadings = 0.75 * simple + 0.25 * is_wrong * (true & ~simple)
    errors = np.eye(15)
    errors[0, 1] = errors[1, 0] = 0.3 * is_wrong
    errors = np.linalg.cholesky(errors) * np.sqrt(1 - 0.75**2)

    def sample(rng, n):
        latent = (loadings @ traits(rng, n, 3, 0.4) + errors @ rng.standard_normal((15, n))).T
        return 1.0 + np.searchsorted(Items().cuts, latent)

    def hide(rng, table):
        return cells(table, rng.random(len(table)) < 0.3, slice(5)) | scattered(rng, table, 0.1)

    statistic = partial(error_covariance, pattern=true, pair=(0, 1))
    return Study(
        400,
        sample,
        hide,
        {"error covariance": statistic} if is_wrong else {},
        {"scales": blocks_of(3, 5)},
        analysed=[slice(item, item + 1) for item in range(15)],
        test=partial(cfa.p_value_of_fit, pattern=simple),
    )


def bfi_without_c(items):
    """400 people, of whom 30% lack conscientiousness. C4 and C5 are both reversed."""
    items = items.assign(**{name: 7 - items[name] for name in BFI_REVERSED})
    pattern = np.kron(np.eye(5), np.ones((5, 1))).astype(bool)

    def hide(rng, table):
        return cells(table, rng.random(len(table)) < 0.3, slice(5, 10))

    statistics = {"error covariance": partial(error_covariance, pattern=pattern, pair=(8, 9))}
    fields = {"scales": blocks_of(5, 5)}
    return Study(400, resampling(items), hide, statistics, fields, analysed=[slice(5, 10)])


def diary(n_days, n_people):
    """Two scales of 3. Within a person x follows an AR(1) of .4, and y has a slope of .4 on it.

    A quarter of the later days are missed, more by those with a high first day; so are 2% of cells.
    """
    x, y, person, day = slice(3), slice(3, 6), 6, 7

    def sample(rng, n):
        count = n // n_days
        states = rng.standard_normal((2, count, n_days))
        for t in range(1, n_days):
            states[..., t] = 0.4 * states[..., t - 1] + np.sqrt(0.84) * states[..., t]
        states[1] = 0.4 * states[0] + np.sqrt(0.84) * states[1]
        levels = np.sqrt(0.4) * traits(rng, count, 2, 0.3)[..., None] + np.sqrt(0.6) * states
        answers = [Items(loading=0.85).answer(rng, each.ravel(), 3) for each in levels]
        return np.column_stack([*answers, *np.divmod(np.arange(count * n_days), n_days)])

    def hide(rng, table):
        risk = np.repeat(standardised(table[::n_days, x].mean(axis=1)), n_days)
        missed = (rng.random(len(table)) < expit(0.5 * risk - 1.15)) & (table[:, day] > 0)
        return cells(table, missed, slice(6)) | scattered(rng, table, 0.02, 6)

    def within(outcome, predictor, people):
        people = np.unique(people, return_inverse=True)[1]
        centred = [
            v - (np.bincount(people, v) / np.bincount(people))[people] for v in (outcome, predictor)
        ]
        return slope_of(centred[0], centred[1:], people)

    def slope(table):
        return within(table[:, y].mean(axis=1), table[:, x].mean(axis=1), table[:, person])

    def lag(table):
        score = table[:, x].mean(axis=1)
        later = 1 + np.flatnonzero((np.diff(table[:, day]) == 1) & (np.diff(table[:, person]) == 0))
        return within(score[later], score[later - 1], table[later, person])

    def alpha(table):
        centred = table[:, x] - table[:, x].mean(axis=0)
        parts, total = (centred**2).sum(axis=1), centred.sum(axis=1) ** 2
        ratio = parts.mean() / total.mean()
        influence = 1.5 * (ratio * total - parts) / total.sum()
        by_person = np.bincount(table[:, person].astype(int), influence)
        return Estimate(1.5 * (1 - ratio), by_person @ by_person * n_people / (n_people - 1))

    statistics = {"within-person slope": slope, "lag-1 slope": lag, "alpha": alpha}
    fields = {"scales": blocks_of(2, 3), "person": person, "wave": day}
    return Study(n_days * n_people, sample, hide, statistics, fields, analysed=(x, y))


def structure_studies(folder):
    studies = {
        "Small and wide": small_and_wide(with_scales=True),
        "Small and wide, no scales given": small_and_wide(with_scales=False),
        "Wrong factor model": misfit(is_wrong=True),
        "True factor model": misfit(is_wrong=False),
    }
    return studies | ({"bfi without C": bfi_without_c(load_items(folder, "bfi"))} if folder else {})


def diaries():
    return {f"{days} days": diary(days, people) for days, people in [(7, 100), (21, 100), (56, 60)]}
