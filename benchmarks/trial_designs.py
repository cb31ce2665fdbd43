"""Trials of any size and shape: some chosen by hand, and a grid that is drawn at random."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from benchmarks.studies import VARIATIONS, Estimate, Items, standardised
from sklearn_itemimpute import Codebook

ITEMS = {"symmetric": Items(), **VARIATIONS}
CAUSES = ("chance", "baseline", "baseline by arm", "previous visit")
_EFFECT = 0.5
_POPULATION = 200_000


@dataclass(frozen=True)
class Trial:
    """People in arms answer some scales at some visits, and miss whole follow-ups.

    The effect is that of arm 1 against arm 0 on the first scale at the last visit, adjusted for
    its baseline. With one visit, the second scale stands in for the baseline, and only the first
    goes missing.

    Attributes
    ----------
    arms_apart : bool
        Whether the arm is the codebook's ``by``. If not, it is a covariate.
    proportion : float
        About how many people lack the outcome.
    cause : str
        What makes a visit likely to be missed. With "previous visit", nobody comes back.
    structure : int
        Seeds the population. The scales differ in their relations and in their stability, and the
        arms in how much of the baseline is carried over.
    """

    n_people: int
    n_items: int
    n_scales: int
    n_visits: int
    n_arms: int = 2
    arms_apart: bool = True
    items: str = "symmetric"
    proportion: float = 0.4
    cause: str = "baseline by arm"
    structure: int = 0

    def __str__(self):
        role = "apart" if self.arms_apart else "as a covariate"
        return (
            f"{self.n_people} people, {self.n_arms} arms {role}, {self.n_visits} visit(s), "
            f"{self.n_scales} x {self.n_items} items ({self.items}), "
            f"{self.proportion:.0%} missing by {self.cause}"
        )

    @property
    def codebook(self):
        width = self.n_scales * self.n_items
        scales = {
            f"scale {number}": list(range(start, start + self.n_items))
            for number, start in enumerate(range(0, width, self.n_items))
        }
        fields = {"scales": scales, "categories": list(range(1, len(ITEMS[self.items].cuts) + 2))}
        if self.arms_apart:
            fields["by"] = width
        else:
            fields["covariates"] = [width]
            fields["nominal"] = [width]
        if self.n_visits > 1:
            fields["person"] = width + 1
            fields["wave"] = width + 2
        return Codebook(**fields)

    def traits(self, rng, n_people):
        """Return the arms, and the traits as people x visits x scales."""
        population = np.random.default_rng(self.structure)
        loadings = population.uniform([0.3, -0.5], [0.8, 0.5], (self.n_scales, 2))
        stable_part = population.uniform(0.3, 0.7, self.n_scales)
        autocorrelation = population.uniform(0.0, 0.6, self.n_scales)
        carried_over = population.uniform(0.85, 1.15, self.n_arms)

        def correlated():
            shared = rng.standard_normal((n_people, 2)) @ loadings.T
            unique_sd = np.sqrt(1 - np.sum(loadings**2, axis=1))
            return shared + unique_sd * rng.standard_normal(shared.shape)

        arm = np.arange(n_people) % self.n_arms
        stable = np.sqrt(stable_part) * correlated()
        state = correlated()
        visits = [stable + np.sqrt(1 - stable_part) * state]
        for _ in range(1, self.n_visits):
            state = autocorrelation * state + np.sqrt(1 - autocorrelation**2) * correlated()
            visits.append(carried_over[arm, None] * stable + np.sqrt(1 - stable_part) * state)
        traits = np.stack(visits, axis=1)
        first_treated = min(1, self.n_visits - 1)
        traits[arm == 1, first_treated:, 0] += _EFFECT
        return arm, traits

    def answers(self, rng, traits):
        """Return people x visits x scales x items."""
        answers = ITEMS[self.items].answer(rng, traits.ravel(), self.n_items)
        return answers.reshape(*traits.shape, self.n_items)

    def baseline_and_outcome(self, scores):
        baseline = scores[:, 0, 0] if self.n_visits > 1 else scores[:, 0, 1]
        return baseline, scores[:, -1, 0]

    def missed(self, rng, arm, scores):
        """Return people x visits: who lacks which."""
        baseline = standardised(self.baseline_and_outcome(scores)[0])
        missed = np.zeros((len(arm), self.n_visits), dtype=bool)
        if self.cause == "previous visit" and self.n_visits > 1:
            per_visit = 1 - (1 - self.proportion) ** (1 / (self.n_visits - 1))
            for visit in range(1, self.n_visits):
                risk = 0.8 * standardised(scores[:, visit - 1, 0])
                missed[:, visit] = missed[:, visit - 1] | _happens(rng, per_visit, risk)
            return missed
        risk = baseline
        if self.cause == "chance":
            risk = np.zeros(len(arm))
        if self.cause == "baseline by arm":
            risk = baseline * (arm == 1)
        for visit in range(min(1, self.n_visits - 1), self.n_visits):
            missed[:, visit] = _happens(rng, self.proportion, risk)
        return missed

    def draw(self, rng):
        """Return a complete long table, and the same with missing values."""
        arm, traits = self.traits(rng, self.n_people)
        answers = self.answers(rng, traits)
        missed = self.missed(rng, arm, answers.mean(axis=-1))
        person, visit = np.divmod(np.arange(missed.size), self.n_visits)
        columns = [answers.reshape(missed.size, -1), arm[person]]
        if self.n_visits > 1:
            columns += [person, visit]
        complete = np.column_stack(columns)
        n_lost = self.n_items * (self.n_scales if self.n_visits > 1 else 1)
        incomplete = complete.copy()
        incomplete[missed.ravel(), :n_lost] = np.nan
        return complete, incomplete

    def scores(self, table):
        """Return a long table's scale scores, as people x visits x scales."""
        answers = table[:, : self.n_scales * self.n_items]
        return answers.reshape(-1, self.n_visits, self.n_scales, self.n_items).mean(axis=-1)

    def effect(self, scores):
        """Return the adjusted difference, among those who have the outcome."""
        baseline, outcome = self.baseline_and_outcome(scores)
        arm = np.arange(len(scores)) % self.n_arms
        dummies = arm[:, None] == np.arange(1, self.n_arms)
        design = np.column_stack([dummies, baseline, np.ones(len(arm))])
        design = design[~np.isnan(outcome)]
        outcome = outcome[~np.isnan(outcome)]
        inverse = np.linalg.inv(design.T @ design)
        slopes = inverse @ design.T @ outcome
        error = np.sum((outcome - design @ slopes) ** 2) / (len(design) - len(slopes))
        return Estimate(slopes[0], error * inverse[0, 0])

    def true_effect(self):
        rng = np.random.default_rng(0)
        traits = self.traits(rng, _POPULATION)[1]
        needed = traits[:, [0, -1], :2]
        return self.effect(self.answers(rng, needed).mean(axis=-1)).value


def _happens(rng, proportion, risk):
    return rng.random(len(risk)) < expit(risk + 1.1 * np.log(proportion / (1 - proportion)))


def small_trials():
    return {
        "60 per arm": Trial(120, n_items=15, n_scales=2, n_visits=4),
        "40 per arm, six visits": Trial(80, n_items=10, n_scales=2, n_visits=6),
        "Four arms of 25": Trial(100, n_items=10, n_scales=2, n_visits=3, n_arms=4),
        "30 per arm, dropout": Trial(60, 12, n_scales=1, n_visits=5, cause="previous visit"),
        "One group of 60": Trial(60, n_items=8, n_scales=3, n_visits=4, arms_apart=False),
        "Ten scales, once": Trial(60, n_items=6, n_scales=10, n_visits=1, arms_apart=False),
    }


def random_trials(count):
    """Draw designs with 40 to 1,000 people, of whom each arm has at least 20."""
    rng = np.random.default_rng(0)
    trials = []
    for number in range(count):
        n_people = round(np.exp(rng.uniform(np.log(40), np.log(1000))))
        n_visits = int(rng.integers(1, 7))
        fewest_scales, most_scales = (2, 8) if n_visits == 1 else (1, 4)
        trial = Trial(
            n_people,
            n_items=int(rng.integers(3, 16)),
            n_scales=int(rng.integers(fewest_scales, most_scales + 1)),
            n_visits=n_visits,
            n_arms=int(rng.integers(2, min(n_people // 20, 4) + 1)),
            arms_apart=bool(rng.random() < 0.7),
            items=str(rng.choice(list(ITEMS))),
            proportion=round(rng.uniform(0.1, 0.5), 2),
            cause=str(rng.choice(CAUSES)),
            structure=number,
        )
        trials.append(trial)
    return trials
