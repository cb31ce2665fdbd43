"""The order in which a guess shows its decisions depends on their kinds, and not on their words."""

from dataclasses import asdict, replace

import numpy as np
import pandas as pd
import pytest

from sklearn_itemimpute import Codebook, guess_codebook
from sklearn_itemimpute.guessing import Decision, Guess

N = 200


def battery(stem, seed, cuts=(-1, 0, 1)):
    """Return four items that agree, scored from 1."""
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(N, 1)) + 0.5 * rng.normal(size=(N, 4))
    names = [f"{stem}_{number}" for number in range(1, 5)]
    return pd.DataFrame(1 + np.digitize(latent, cuts), columns=names)


@pytest.mark.parametrize("stem", ["chores", "imputed", "reversed"])
def test_the_worst_doubt_comes_first_whatever_a_scale_is_called(stem):
    checklist = battery(stem, seed=0, cuts=[0])
    calm = battery("calm", seed=1)
    calm[["calm_1", "calm_2"]] = 5 - calm[["calm_1", "calm_2"]]
    calm.loc[:5, "calm_3"] = 99
    guess = guess_codebook(pd.concat([checklist, calm], axis=1))
    doubts = [doubt.decision for doubt in guess.doubts]
    assert doubts == ["No answer is 99", "Reversed", f"Scale {stem}"]


def test_a_long_list_loses_its_scales_first_also_in_a_copy():
    scales = [
        battery(f"trait{letter}", seed) for seed, letter in enumerate("abcdefghijklmnopqrstuv")
    ]
    guess = guess_codebook(pd.concat(scales, axis=1).assign(age=np.arange(N) % 50 + 18))
    assert guess.decisions[-1].decision == "Covariates"
    known = [replace(decision, is_known=True) for decision in guess.decisions]
    for printed in (str(guess), str(replace(guess, decisions=known))):
        assert "Covariates: 'age'" in printed
        assert "Scale traitv" not in printed


def test_a_decision_is_its_five_public_fields():
    guess = guess_codebook(battery("calm", seed=0))
    names = ("calm_1", "calm_2", "calm_3", "calm_4")
    assert guess.decisions == [Decision(names, "Scale calm", "a shared stem and answer format")]
    fields = list(asdict(guess.decisions[0]))
    assert fields == ["columns", "decision", "reason", "advice", "is_known"]


def test_a_guess_prints_decisions_in_the_users_own_words():
    guess = Guess(Codebook(), [Decision(("q1",), "Dropped {by hand}", "a filler", "Ask why.")])
    assert str(guess) == "Please check:\n  Dropped {by hand}: 'q1' (a filler). Ask why."
