"""Small studies, and the text of their reports."""

import html
import re

import numpy as np
import pandas as pd

from sklearn_itemimpute import Codebook, JointItemImputer, MultipleImputer

ITEMS = ["m1", "m2", "m3", "m4"]
TRIAL = Codebook(scales={"mood": ITEMS}, person="id", wave="time", by="arm")


def trial(effect=0.0, dropout=0.3, n_people=200):
    """Return a long table of two waves, in which the arms are exact copies but for the effect."""
    rng = np.random.default_rng(0)
    half = n_people // 2
    trait = rng.normal(size=(half, 1, 1)) + rng.normal(size=(half, 2, 1)) / 2
    latent = np.tile(trait + rng.normal(size=(half, 2, 4)) / 2, (2, 1, 1))
    latent[half:, 1] += effect
    answers = (latent + 4).round().clip(1, 7)
    answers[np.tile(rng.random(half) < dropout, 2), 1] = np.nan
    return pd.DataFrame(answers.reshape(-1, 4), columns=ITEMS).assign(
        id=np.arange(n_people).repeat(2),
        time=["pre", "post"] * n_people,
        arm=np.arange(2).repeat(n_people),
    )


def impute(table, book, method=JointItemImputer, m=5, seed=7, **options):
    imputer = MultipleImputer(method(book, **options), n_imputations=m, random_state=seed)
    return imputer.fit_impute(table)


def text_of(markup):
    markup = re.sub("<style>.*?</style>", "", markup, flags=re.DOTALL)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())
