"""Studies that lose whole scales or waves, and the statistics that they are run for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from benchmarks.data import BFI_REVERSED, load_items
from sklearn_itemimpute import Codebook


class Estimate(NamedTuple):
    value: float
    variance: float


@dataclass(frozen=True)
class Study:
    """``sample(rng, n)`` gives a complete table, and ``hide(rng, table)`` the cells to lose.

    ``analysed`` lists the scales that the statistics need. ``test`` gives some tables' p-value.
    """

    n_people: int
    sample: Callable
    hide: Callable
    statistics: dict[str, Callable]
    fields: dict = field(default_factory=dict)
    analysed: Sequence[slice] = ()
    test: Callable | None = None

    @property
    def codebook(self):
        return Codebook(**self.fields)

    def draw(self, rng):
        """Return a complete sample, and the same with missing values."""
        complete = self.sample(rng, self.n_people)
        return complete, np.where(self.hide(rng, complete), np.nan, complete)

    def complete_cases(self, X):
        """Drop whoever lacks an analysed scale, or by default any cell. Prorate a few gaps."""
        if not self.analysed:
            return X[~np.isnan(X).any(axis=1)]
        for scale in self.analysed:
            X = X[np.isnan(X[:, scale]).mean(axis=1) < 0.5]
            gaps = np.isnan(X[:, scale])
            X[:, scale] = np.where(gaps, np.nanmean(X[:, scale], axis=1)[:, None], X[:, scale])
        return X

    def truth(self):
        population = self.sample(np.random.default_rng(0), 1_000_000)
        return {name: each(population).value for name, each in self.statistics.items()}


@dataclass(frozen=True)
class Items:
    """Items that cut a normal variable, which loads on one trait."""

    cuts: tuple[float, ...] = (-1.5, -0.5, 0.5, 1.5)
    loading: float = 0.75

    def answer(self, rng, trait, n_items):
        noise = np.sqrt(1 - self.loading**2) * rng.standard_normal((len(trait), n_items))
        return 1.0 + np.searchsorted(self.cuts, self.loading * trait[:, None] + noise)


VARIATIONS = {
    "skewed": Items(cuts=(0.25, 0.9, 1.4, 1.9)),
    "2 categories": Items(cuts=(0.3,)),
    "7 categories": Items(cuts=(-1.75, -1.05, -0.35, 0.35, 1.05, 1.75)),
    "weak loadings": Items(loading=0.45),
}


def traits(rng, n_people, n_traits, correlation):
    shared = np.sqrt(correlation) * rng.standard_normal(n_people)
    return shared + np.sqrt(1 - correlation) * rng.standard_normal((n_traits, n_people))


def standardised(values):
    return (values - values.mean()) / values.std()


def cells(table, people, columns):
    hidden = np.zeros(table.shape, dtype=bool)
    hidden[people, columns] = True
    return hidden


def from_influence(value, influence):
    return Estimate(value, influence.var(ddof=1) / len(influence))


def mean_of(values):
    return from_influence(values.mean(), values)


def sd_of(values):
    return from_influence(values.std(), (values - values.mean()) ** 2 / (2 * values.std()))


def correlation_of(table, first, second):
    """Return Fisher's z of two scale scores, with a variance that assumes no distribution."""
    x, y = (standardised(table[:, columns].mean(axis=1)) for columns in (first, second))
    r = np.mean(x * y)
    return from_influence(np.arctanh(r), (x * y - r * (x**2 + y**2) / 2) / (1 - r**2))


def trial(items, n_people=200, n_items=10):
    """Two arms, two waves and 20 other items. One arm loses high baselines, the other low."""
    before, after = slice(n_items), slice(n_items, 2 * n_items)

    def sample(rng, n):
        arm = np.arange(n) % 2
        baseline, *others = traits(rng, n, 3, 0.3)
        follow_up = 0.6 * baseline + 0.8 * rng.standard_normal(n) + 0.5 * arm
        waves = [items.answer(rng, trait, n_items) for trait in (baseline, follow_up)]
        return np.column_stack([*waves, *(items.answer(rng, each, 10) for each in others), arm])

    def hide(rng, table):
        risk = standardised(table[:, before].mean(axis=1)) * (2 * table[:, -1] - 1)
        return cells(table, rng.random(len(table)) < expit(1.2 * risk - 1.1), after)

    def effect(table):
        design = np.column_stack([table[:, -1], table[:, before].mean(axis=1), np.ones(len(table))])
        inverse, outcome = np.linalg.inv(design.T @ design), table[:, after].mean(axis=1)
        slopes = inverse @ design.T @ outcome
        error = np.sum((outcome - design @ slopes) ** 2) / (len(table) - 3)
        return Estimate(slopes[0], error * inverse[0, 0])

    return Study(n_people, sample, hide, {"effect": effect}, {"covariates": [2 * n_items + 20]})


def hide_one_of_three(rng, table, length):
    """Each person lacks one of the first three scales."""
    lacking = rng.permutation(len(table)) % 3
    return np.arange(table.shape[1]) // length == lacking[:, None]


def three_forms(items):
    def sample(rng, n):
        return np.hstack([items.answer(rng, trait, 10) for trait in traits(rng, n, 3, 0.5)])

    correlation = partial(correlation_of, first=slice(10), second=slice(10, 20))
    hide, analysed = partial(hide_one_of_three, length=10), (slice(10), slice(10, 20))
    return Study(450, sample, hide, {"correlation": correlation}, analysed=analysed)


def heavy_dropout(items):
    """About 60% lack the second of two scales, steeply by the first."""

    def sample(rng, n):
        return np.hstack([items.answer(rng, trait, 8) for trait in traits(rng, n, 2, 0.7)])

    def hide(rng, table):
        risk = standardised(table[:, :8].mean(axis=1))
        return cells(table, rng.random(len(table)) < expit(0.6 + 1.5 * risk), slice(8, 16))

    return Study(500, sample, hide, {"mean": lambda table: mean_of(table[:, 8:].mean(axis=1))})


def simulated_studies():
    designs = {"Trial": trial, "Three forms": three_forms, "Heavy dropout": heavy_dropout}
    studies = {name: design(Items()) for name, design in designs.items()}
    studies["Small trial"] = trial(Items(), n_people=60, n_items=20)
    for name, design in designs.items():
        studies |= {f"{name}, {kind}": design(items) for kind, items in VARIATIONS.items()}
    return studies


def resampling(items):
    population = items.dropna().to_numpy(dtype=float)
    return lambda rng, n: population[rng.integers(len(population), size=n)]


def bfi_forms(items):
    items = items.assign(**{name: 7 - items[name] for name in BFI_REVERSED})
    correlation = partial(correlation_of, first=slice(5), second=slice(5, 10))
    hide = partial(hide_one_of_three, length=5)
    statistics, analysed = {"A-C correlation": correlation}, (slice(5), slice(5, 10))
    return Study(600, resampling(items), hide, statistics, analysed=analysed)


def sdo_dropout(items):
    """After each year about a sixth leave for good, those with high scores more often."""

    def hide(rng, table):
        scores = table.reshape(len(table), 5, 4).mean(axis=2)
        risk = np.column_stack([standardised(year) for year in scores.T[:-1]])
        gone = np.logical_or.accumulate(rng.random(risk.shape) < expit(0.8 * risk - 1.7), axis=1)
        return np.repeat(np.column_stack([np.zeros(len(table), dtype=bool), gone]), 4, axis=1)

    correlation = partial(correlation_of, first=slice(4), second=slice(16, 20))
    return Study(600, resampling(items), hide, {"first-to-last correlation": correlation})


def phq_block(items):
    """Items 3 to 9 are missing for 70%, 45% or 15%, as the first two sum to 0, 1 or 2, or more."""

    def hide(rng, table):
        probability = np.array([0.7, 0.45, 0.15])[np.searchsorted([0, 2], table[:, :2].sum(axis=1))]
        return cells(table, rng.random(len(table)) < probability, slice(2, 9))

    statistics = {
        "mean": lambda table: mean_of(table.sum(axis=1)),
        "standard deviation": lambda table: sd_of(table.sum(axis=1)),
        "proportion at 10 or more": lambda table: mean_of(1.0 * (table.sum(axis=1) >= 10)),
    }
    return Study(1000, resampling(items), hide, statistics)


def real_studies(folder):
    return {
        "bfi in three forms": bfi_forms(load_items(folder, "bfi")),
        "SDO with dropout": sdo_dropout(load_items(folder, "sdo_five_waves")),
        "PHQ-9 with a missing block": phq_block(load_items(folder, "nhanes_phq9")),
    }
