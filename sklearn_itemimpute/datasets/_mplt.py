"""The multidimensional polytomous latent trait model of van Ginkel and colleagues' studies."""

from numbers import Integral
from typing import Literal

import numpy as np
from scipy.special import softmax
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    FloatArray,
    RandomState,
    check_choice,
    draw_categories,
    make_generator,
)
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets._traits import correlated_traits

# Ten items from easy to hard, in pairs of one weakly and one strongly discriminating.
_LOCATIONS = np.repeat([-2.0, -1.0, 0.0, 1.0, 2.0], 2)
_DISCRIMINATIONS = np.tile([0.5, 2.0], 5)
# The locations of the scores 1 to 4, relative to their item's mean location.
_STEPS = np.array([-0.75, -0.25, 0.25, 0.75])
_ITEMS_PER_SCALE = len(_LOCATIONS)


def make_mplt(
    n_people: int = 1000,
    *,
    design: Literal["mixed", "four-traits", "two-traits"] = "mixed",
    correlation: float = 0.24,
    mix: tuple[float, float] = (3, 1),
    dichotomous: bool = False,
    random_state: RandomState = None,
) -> tuple[FloatArray, Codebook]:
    r"""Simulate complete item scores from 0 to 4, by one of three published designs.

    Parameters
    ----------
    n_people : int, default=1000
    design : {"mixed", "four-traits", "two-traits"}, default="mixed"
        ``"mixed"``: 20 items that each depend on two traits (van Ginkel, van der Ark & Sijtsma,
        2007a). ``"four-traits"``: four scales of 10 items (2007b). Both end in a covariate
        column of 1s and 2s, whose classes stand at -0.25 and 0.25 on every trait.
        ``"two-traits"``: 20 items, 10 per trait, and no covariate (van Ginkel et al., 2007).
    correlation : float, default=0.24
        Between the traits, within a class.
    mix : tuple of two floats, default=(3, 1)
        For ``"mixed"``: the ratio in which the traits drive the first ten items. The last ten
        have the opposite ratio.
    dichotomous : bool, default=False
        Score 0 or 1, at the mean of the item's four locations.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    scores : ndarray of shape (n_people, n_columns)
    codebook : Codebook
        It has scales only for ``"four-traits"``; the other studies analyse one total score.

    See Also
    --------
    ampute : Remove values from the result.
    make_questionnaire : Simulate reversed items and response styles too.

    Notes
    -----
    The logit of score :math:`x` is :math:`x \sum_q B_{jq} (\theta_q - \psi_{jqx})`. The papers
    omit the factor :math:`x`, but their reported item means need it. To match those means, items 11
    to 20 of ``"two-traits"`` also have their discriminations swapped and their locations raised by
    1.

    References
    ----------
    Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007a). Multiple imputation of item scores
    in test and questionnaire data, and influence on psychometric results. Multivariate Behavioral
    Research, 42.

    Van Ginkel, J. R., van der Ark, L. A., & Sijtsma, K. (2007b). Multiple imputation for item
    scores when test data are factorially complex. British Journal of Mathematical and Statistical
    Psychology, 60.

    Van Ginkel, J. R., van der Ark, L. A., Sijtsma, K., & Vermunt, J. K. (2007). Two-way imputation:
    A Bayesian method for estimating missing scores in tests and questionnaires, and an accurate
    approximation. Computational Statistics & Data Analysis, 51.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import make_mplt
    >>> scores, book = make_mplt(300, design="four-traits", random_state=0)
    >>> scores.shape, book.covariates
    ((300, 41), [40])
    """
    check_scalar(n_people, "n_people", Integral, min_val=1)
    check_choice("design", design, ("mixed", "four-traits", "two-traits"))
    if np.shape(mix) != (2,) or min(mix) < 0 or sum(mix) <= 0:
        raise ValueError(f"mix must be two weights such as (3, 1); got {mix!r}.")
    rng = make_generator(random_state)
    discriminations, locations = _item_parameters(design, np.divide(mix, sum(mix)))
    n_items, n_traits = discriminations.shape
    traits = correlated_traits(n_people, n_traits, correlation, rng)
    has_covariate = design != "two-traits"
    if has_covariate:
        covariate = rng.integers(1, 3, size=n_people)
        class_means = np.where(covariate == 1, -0.25, 0.25)
        traits += class_means[:, None]

    # One step for each score. That of score 0 has no effect, since its logit is 0.
    steps = np.array([0.0, 0.0] if dichotomous else [0.0, *_STEPS])
    columns = []
    for discrimination, location in zip(discriminations, locations, strict=True):
        probabilities = _score_probabilities(traits, discrimination, location, steps)
        columns.append(draw_categories(probabilities, rng.random(n_people)))
    if has_covariate:
        columns.append(covariate)
    codebook = Codebook(
        items=range(n_items),
        scales=_scale_per_trait(n_traits) if design == "four-traits" else None,
        categories=list(range(len(steps))),
        covariates=[n_items] if has_covariate else None,
    )
    return np.column_stack(columns).astype(float), codebook


def _score_probabilities(
    traits: FloatArray, discrimination: FloatArray, location: FloatArray, steps: FloatArray
) -> FloatArray:
    """Return people x scores for one item, which has a discrimination and a location per trait.

    The logit of a score is the score times Σ discrimination (trait - location - the score's step),
    summed over the traits.
    """
    scores = np.arange(len(steps))
    above_location = (traits - location) @ discrimination
    above_step = above_location[:, None] - discrimination.sum() * steps
    return softmax(scores * above_step, axis=1)


def _scale_per_trait(n_traits: int) -> dict[str, range]:
    return {
        f"trait {trait + 1}": range(_ITEMS_PER_SCALE * trait, _ITEMS_PER_SCALE * (trait + 1))
        for trait in range(n_traits)
    }


def _item_parameters(design: str, mix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return discriminations and mean locations, each of shape (items, traits)."""
    weak_first = _DISCRIMINATIONS
    strong_first = _DISCRIMINATIONS[::-1]
    if design == "mixed":
        first_ten = np.outer(weak_first, mix)
        last_ten = np.outer(strong_first, mix[::-1])
        on_first_trait = np.concatenate([_LOCATIONS, _LOCATIONS[::-1]])
        return np.vstack([first_ten, last_ten]), np.column_stack([on_first_trait, -on_first_trait])
    if design == "four-traits":
        discriminations = np.concatenate([weak_first, weak_first, strong_first, strong_first])
        locations = np.tile(-_LOCATIONS, 4)
    else:
        discriminations = np.concatenate([weak_first, strong_first])
        locations = np.concatenate([_LOCATIONS, 1 - _LOCATIONS])
    # Each item has 1 for the one trait that it measures, and 0 for the others.
    n_traits = len(locations) // _ITEMS_PER_SCALE
    measures = np.repeat(np.eye(n_traits), _ITEMS_PER_SCALE, axis=0)
    return measures * discriminations[:, None], measures * locations[:, None]
