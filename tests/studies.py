"""Small invented studies."""

import numpy as np
import pandas as pd

MOOD = ["m1", "m2", "m3", "m4"]


def likert_items(rng, trait, names=MOOD):
    noise = 0.6 * rng.standard_normal((len(trait), len(names)))
    return pd.DataFrame(np.rint(3 + trait[:, None] + noise).clip(1, 5), columns=names)


def hide(table, columns, proportion, rng):
    return table.assign(**table[columns].mask(rng.random((len(table), len(columns))) < proportion))


def panel(rng, n_people=60, n_waves=3):
    """A complete cluster-randomised trial in long form, with a chain of two filter questions."""
    person, wave = np.divmod(np.arange(n_people * n_waves), n_waves)
    clinic = person % 6
    trait = (0.5 * rng.standard_normal(6)[clinic]) + 0.8 * rng.standard_normal(n_people)[person]
    table = likert_items(rng, trait + 0.4 * rng.standard_normal(len(person)))
    table["total"] = table.sum(axis=1)
    table["m2"] = 6 - table["m2"]
    smokes = rng.random(len(person)) < 0.6
    tried = smokes & (rng.random(len(person)) < 0.6)
    return table.assign(
        id=[f"p{each}" for each in person],
        month=6 * wave,
        clinic=clinic,
        arm=np.array(["control", "therapy"])[clinic % 2],
        region=clinic // 3,
        weight=rng.uniform(0.5, 3, n_people)[person],
        sex=np.array(["f", "m"])[rng.integers(2, size=n_people)][person],
        hours=rng.exponential(2, len(person)).clip(max=9.5),
        smokes=np.where(smokes, "yes", "no"),
        tried=np.where(smokes, tried, np.nan),
        tries=np.where(tried, rng.integers(1, 5, len(person)), np.nan),
    )
