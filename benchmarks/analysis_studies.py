"""Studies of the terms that a linear model flattens, each with its analysis declared.

The scales x, w and y have five items each. Every study also lacks 3% of its items' cells.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import expit

from benchmarks import regressions
from benchmarks.data import BFI_REVERSED, load_items
from benchmarks.design_studies import slope_of
from benchmarks.structure_studies import scattered
from benchmarks.studies import (
    VARIATIONS,
    Items,
    Study,
    cells,
    from_influence,
    mean_of,
    resampling,
    standardised,
    traits,
)
from sklearn_itemimpute.inference import pool

X, W, Y, FOURTH = (slice(start, start + 5) for start in range(0, 20, 5))
SCALES = {name: [*range(20)[part]] for name, part in zip("xwy", (X, W, Y), strict=True)}


def score(table, part):
    return table[:, part].mean(axis=1)


def answers(rng, *latent):
    return np.hstack([Items().answer(rng, each, 5) for each in latent])


def lacking(*scales, by=W, proportion=0.3, slope=1.0):
    """Hide one of the scales from about this proportion of people, more where ``by`` is high."""

    def hide(rng, table):
        risk = slope * standardised(table[:, by].reshape(len(table), -1).mean(axis=1))
        gone = rng.random(len(table)) < expit(risk + 1.2 * np.log(proportion / (1 - proportion)))
        turn, hidden = rng.integers(len(scales), size=len(table)), scattered(rng, table, 0.03, 15)
        for number, scale in enumerate(scales):
            hidden |= cells(table, gone & (turn == number), scale)
        return hidden

    return hide


def interaction(table, outcome=Y):
    x, w = score(table, X), score(table, W)
    return slope_of(score(table, outcome), [x * w, x, w])


def alpha(table):
    centred = table[:, X] - table[:, X].mean(axis=0)
    parts, total = (centred**2).sum(axis=1), centred.sum(axis=1) ** 2
    ratio = parts.mean() / total.mean()
    return from_influence(1.25 * (1 - ratio), 1.25 * (ratio * total - parts) / total.mean())


def study(sample, hide, statistics, formula, n_people=500, **fields):
    fields = {"scales": SCALES, "analyses": [formula], **fields}
    return Study(n_people, sample, hide, statistics, fields, analysed=(X, W, Y))


def undeclared(book):
    """Return the codebook without its analyses, but with the same columns in the model."""
    formulas = " ".join(book.analyses)
    named = [
        x
        for x in (2, 3, 15, 16)
        if f"`{x}`" in formulas and x not in [*(book.items or ()), book.cluster]
    ]
    return replace(book, analyses=None, covariates=named)


def moderated(rng, x, w, effect=0.25):
    return 0.3 * x + 0.3 * w + effect * (x * w - 0.3) + 0.8 * rng.standard_normal(len(x))


def moderation(hide, *, effect=0.25, items=None):
    def sample(rng, n):
        x, w = traits(rng, n, 2, 0.3)
        outcome = (items or Items()).answer(rng, moderated(rng, x, w, effect), 5)
        return np.hstack([answers(rng, x, w), outcome])

    return study(sample, hide, {"interaction": interaction}, "y ~ x * w")


def with_linear_statistics(base):
    others = {"alpha of x": alpha, "mean of y": lambda table: mean_of(score(table, Y))}
    return replace(base, statistics=base.statistics | others)


def null_interaction():
    def p_value(tables):
        estimates = np.array(list(map(interaction, tables)) * (1 + (len(tables) == 1)))
        return pool(*estimates.T, df_complete=len(tables[0]) - 4).p_value

    return replace(moderation(lacking(X, Y), effect=0.0), statistics={}, test=p_value)


def bfi_moderation(items):
    """Extraversion and neuroticism predict a simulated outcome. The other 15 items stay."""
    items = items.assign(**{name: 7 - items[name] for name in BFI_REVERSED})
    people = resampling(items.iloc[:, [*range(10, 20), *range(10), *range(20, 25)]])

    def sample(rng, n):
        real = people(rng, n)
        x, w = (score(real, X) - 4.15) / 1.06, (score(real, W) - 3.16) / 1.2
        return np.hstack([real[:, :10], answers(rng, moderated(rng, x, w)), real[:, 10:]])

    scales = SCALES | {
        name: [*range(x, x + 5)] for name, x in zip("aco", (15, 20, 25), strict=True)
    }
    return study(sample, lacking(X, Y), {"interaction": interaction}, "y ~ x * w", scales=scales)


def curve():
    def sample(rng, n):
        x, w = traits(rng, n, 2, 0.3)
        return answers(rng, x, w, 0.3 * x + 0.3 * (x**2 - 1) + 0.8 * rng.standard_normal(n))

    def square(table):
        return slope_of(score(table, Y), [score(table, X) ** 2, score(table, X)])

    hide = lacking(X, Y, proportion=0.35, slope=0.0)
    return study(sample, hide, {"square": square}, "y ~ x + I(x**2)")


@lru_cache(20)
def _mixed_fit(values):
    table = np.frombuffer(values).reshape(-1, 17)
    x, z = score(table, X), table[:, 15]
    return regressions.random_slope(score(table, Y), [x * z, x, z], x, table[:, 16])


def classes():
    """60 classes of 15. The slope of y on x varies, partly with a property of the class."""

    def sample(rng, n):
        cluster, (x, w) = np.arange(n) // 15, traits(rng, n, 2, 0.3)
        level, slope, z = rng.standard_normal((3, cluster.max() + 1))[:, cluster]
        y = 0.35 * level + (0.3 + 0.2 * z + 0.25 * slope) * x + 0.75 * rng.standard_normal(n)
        return np.column_stack([answers(rng, x, w, y), z, cluster])

    statistics = {
        "cross-level interaction": lambda table: _mixed_fit(table.tobytes())[0],
        "slope variance": lambda table: _mixed_fit(table.tobytes())[1],
    }
    formula, fields = "y ~ x * `15` + (1 + x | `16`)", {"covariates": [15], "cluster": 16}
    return study(sample, lacking(Y), statistics, formula, 900, **fields)


def survival():
    def sample(rng, n):
        table = answers(rng, *traits(rng, n, 3, 0.3))
        time = rng.exponential(np.exp(-0.7 * (score(table, X) - 3) / 0.8))
        end = rng.exponential(2.0, n)
        return np.column_stack([table, np.minimum(time, end), time < end])

    statistics = {"log hazard ratio": lambda x: regressions.cox(x[:, 15], x[:, 16], score(x, X))}
    return study(sample, lacking(X, proportion=0.35), statistics, "Surv(`15`, `16`) ~ x", 800)


def binary_outcome():
    def sample(rng, n):
        x, w, other = traits(rng, n, 3, 0.3)
        case = rng.random(n) < expit(0.5 * x + 0.5 * w + 0.6 * x * w - 0.5)
        return np.column_stack([answers(rng, x, w, other), case])

    def product(table):
        x, w = score(table, X) - 3, score(table, W) - 3
        return regressions.logistic(table[:, 15], [x * w, x, w])

    hide, fields = lacking(X, slice(15, 16)), {"items": range(16)}
    base = study(sample, hide, {"interaction": product}, "`15` ~ x * w", 800, **fields)
    return replace(base, analysed=(X, W, slice(15, 16)))


def lognormal():
    def sample(rng, n):
        x, w = traits(rng, n, 2, 0.3)
        pay = np.exp(0.7 * rng.standard_normal(n) + 0.2 * w)
        y = 0.35 * (pay - 1.3) + 0.3 * x + 0.8 * rng.standard_normal(n)
        return np.column_stack([answers(rng, x, w, y), pay])

    statistics = {"slope": lambda table: slope_of(score(table, Y), [table[:, 15], score(table, X)])}
    base = study(sample, lacking(slice(15, 16)), statistics, "y ~ `15` + x", items=range(16))
    return replace(base, analysed=(X, Y, slice(15, 16)))


def differing_loading():
    """Let the first item load .75 in one group and .3 in the other; 30% lack it."""

    def sample(rng, n):
        latent, group = traits(rng, n, 3, 0.3), np.arange(n) % 2
        table = answers(rng, *latent)
        table[:, :1] = np.where(
            group[:, None], Items(loading=0.3).answer(rng, latent[0], 1), table[:, :1]
        )
        return np.column_stack([table, group])

    def difference(table):
        rest, group = score(table, slice(1, 5)), table[:, 15]
        return slope_of(table[:, 0], [rest * group, rest, group])

    scales, statistics = SCALES | {"rest": [1, 2, 3, 4]}, {"difference in slope": difference}
    base = study(sample, lacking(slice(1)), statistics, "`0` ~ rest * `15`", scales=scales)
    return replace(base, analysed=(slice(1), slice(1, 5)))


def two_outcomes():
    """Both are moderated, their errors correlate .6, and the same people lack both."""

    def sample(rng, n):
        (x, w), errors = traits(rng, n, 2, 0.3), traits(rng, n, 2, 0.6)
        return answers(rng, x, w, *(0.3 * x + 0.3 * w + 0.25 * (x * w - 0.3) + 0.8 * errors))

    statistics = {"first": interaction, "second": lambda table: interaction(table, FOURTH)}
    fields = {"scales": SCALES | {"z": [*range(15, 20)]}, "analyses": ["y ~ x * w", "z ~ x * w"]}
    return study(sample, lacking(slice(10, 20)), statistics, "", **fields)


def strong_auxiliary():
    """Add a scale that the analysis leaves out, which explains half of the outcome's error."""

    def sample(rng, n):
        (x, w), (other, error) = traits(rng, n, 2, 0.3), rng.standard_normal((2, n))
        y = 0.3 * x + 0.3 * w + 0.25 * (x * w - 0.3) + 0.57 * (other + error)
        return answers(rng, x, w, y, other)

    scales = SCALES | {"z": [*range(15, 20)]}
    return study(sample, lacking(X, Y), {"interaction": interaction}, "y ~ x * w", scales=scales)


def related_scale(correlation):
    """Add a scale that the analysis leaves out, and that is the outcome plus noise."""

    def sample(rng, n):
        x, w = traits(rng, n, 2, 0.3)
        y = moderated(rng, x, w)
        other = correlation * y + np.sqrt(1 - correlation**2) * rng.standard_normal(n)
        return answers(rng, x, w, y, other)

    def hide(rng, table):
        return (rng.random((len(table), 4)) < 0.15).repeat(5, axis=1) | scattered(rng, table, 0.03)

    scales = SCALES | {"z": [*range(15, 20)]}
    return study(sample, hide, {"interaction": interaction}, "y ~ x * w", scales=scales)


def curved_income(*, lacking_age=0.0):
    """Income bends with age, and older people withhold it more often. There are no scales."""

    def sample(rng, n):
        age = rng.uniform(-1.73, 1.73, n)
        income = 0.2 * age - 0.8 * (age**2 - 1) + 0.65 * rng.standard_normal(n)
        health = -0.3 * age + 0.3 * age**2 + 0.4 * income + 0.8 * rng.standard_normal(n)
        return np.column_stack([age, income, health])

    def hide(rng, table):
        withheld = cells(table, rng.random(len(table)) < expit(1.2 * table[:, 0] - 1.1), 1)
        return withheld | cells(table, rng.random(len(table)) < lacking_age, 0)

    def square(table):
        age, income, health = table.T
        return slope_of(health, [age**2, age, income])

    fields = {"items": range(3), "analyses": ["`2` ~ `0` + I(`0`**2) + `1`"]}
    return Study(600, sample, hide, {"square": square}, fields)


def continuous_survival():
    """Give the hazard two continuous predictors, of which one is complete."""

    def sample(rng, n):
        x, w = traits(rng, n, 2, 0.3)
        time = rng.exponential(np.exp(-0.7 * x - 0.3 * w))
        end = rng.exponential(2.0, n)
        return np.column_stack([x, w, np.minimum(time, end), time < end])

    def hide(rng, table):
        return cells(table, rng.random(len(table)) < expit(0.8 * table[:, 1] - 0.7), 0)

    statistics = {"log hazard ratio": lambda x: regressions.cox(x[:, 2], x[:, 3], x[:, 0])}
    fields = {"items": [0, 1], "analyses": ["Surv(`2`, `3`) ~ `0` + `1`"]}
    return Study(600, sample, hide, statistics, fields)


def lagged_moderation(n_waves, n_people):
    """Today's w moderates the effect of yesterday's x. 30% of the occasions lack x or y."""

    def sample(rng, n):
        stable = np.sqrt(0.3) * traits(rng, n // n_waves, 3, 0.3).repeat(n_waves, axis=1)
        x, w, error = stable + np.sqrt(0.7) * rng.standard_normal(stable.shape)
        y = 0.3 * np.roll(x, 1) + 0.3 * w + 0.25 * np.roll(x, 1) * w + 0.8 * error
        return np.column_stack([answers(rng, x, w, y), *np.divmod(np.arange(len(y)), n_waves)])

    def product(table):
        later = 1 + np.flatnonzero((np.diff(table[:, 16]) == 1) & (np.diff(table[:, 15]) == 0))
        x, w = score(table, X)[later - 1], score(table, W)[later]
        return slope_of(score(table, Y)[later], [x * w, x, w], table[later, 15])

    formula, n_rows = "y ~ lag(x) * w", n_waves * n_people
    return study(
        sample, lacking(X, Y), {"interaction": product}, formula, n_rows, person=15, wave=16
    )


def analysis_studies(folder):
    skewed = moderation(lacking(X, Y, proportion=0.35), items=VARIATIONS["skewed"])
    return {
        "Moderation, x missing": with_linear_statistics(moderation(lacking(X, slope=0.0))),
        "Moderation, y missing": with_linear_statistics(moderation(lacking(Y))),
        "Skewed outcome": skewed,
        **({"Moderation on bfi": bfi_moderation(load_items(folder, "bfi"))} if folder else {}),
        "Curve": curve(),
        "Random slopes": classes(),
        "Cox": survival(),
        "Cox, continuous predictor": continuous_survival(),
        "Lognormal predictor": lognormal(),
        "Differing loading": differing_loading(),
        "Logistic": binary_outcome(),
        "Two outcomes": two_outcomes(),
        "Strong auxiliary": strong_auxiliary(),
        "Related scale": related_scale(0.9),
        "Curved income": curved_income(),
        "Curved income, 5% lack age": curved_income(lacking_age=0.05),
        "Lag, 3 waves": lagged_moderation(3, 250),
        "Lag, 14 days": lagged_moderation(14, 50),
        "No interaction": null_interaction(),
    }
