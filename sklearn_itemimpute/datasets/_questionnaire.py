"""A realistic simulated questionnaire."""

from numbers import Integral, Real
from string import ascii_uppercase
from typing import Any

import numpy as np
from scipy.special import ndtri
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import RandomState, Table, make_generator, require
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.datasets._traits import correlated_traits


def make_questionnaire(
    n_people: int = 500,
    *,
    n_scales: int = 3,
    n_items_per_scale: int = 5,
    n_categories: int = 5,
    correlation: float = 0.3,
    response_style: float = 0.3,
    as_frame: bool = True,
    random_state: RandomState = None,
) -> tuple[Table, Codebook]:
    """Simulate complete answers to a questionnaire with several correlated scales.

    Every third item of a scale is reversed. The last column, ``group``, is a covariate: group 1
    stands half a standard deviation above group 0 on every trait. People differ in how much they
    favour the ends of the rating scale, and in how readily they agree.

    Parameters
    ----------
    n_people : int, default=500
    n_scales : int, default=3
        At most 26. Scales are named A, B, ..., and items A1, A2, ...
    n_items_per_scale : int, default=5
    n_categories : int, default=5
        Answers run from 1 to this number.
    correlation : float, default=0.3
        Between the traits, within a group.
    response_style : float, default=0.3
        How much people differ in style; 0 for not at all.
    as_frame : bool, default=True
        Return a pandas frame. If False, return an array, with positions in the codebook.
    random_state : int, RandomState, Generator or None, default=None

    Returns
    -------
    table : data frame or ndarray of shape (n_people, n_scales * n_items_per_scale + 1)
    codebook : Codebook

    See Also
    --------
    ampute : Remove values from the result.
    make_mplt : Simulate the published designs.

    Examples
    --------
    >>> from sklearn_itemimpute.datasets import make_questionnaire
    >>> table, book = make_questionnaire(100, n_scales=2, random_state=0)
    >>> table.shape, book.reverse
    ((100, 11), ['A3', 'B3'])
    """
    check_scalar(n_people, "n_people", Integral, min_val=1)
    check_scalar(n_scales, "n_scales", Integral, min_val=1, max_val=len(ascii_uppercase))
    check_scalar(n_items_per_scale, "n_items_per_scale", Integral, min_val=1)
    check_scalar(n_categories, "n_categories", Integral, min_val=2)
    check_scalar(response_style, "response_style", Real, min_val=0)
    rng = make_generator(random_state)
    group = rng.integers(2, size=n_people)
    group_means = np.where(group == 1, 0.25, -0.25)
    traits = correlated_traits(n_people, n_scales, correlation, rng) + group_means[:, None]
    extreme_responding = np.exp(response_style * rng.standard_normal(n_people))
    acquiescence = response_style / 2 * rng.standard_normal(n_people)
    cumulative_proportions = np.arange(1, n_categories) / n_categories
    thresholds = 1.2 * ndtri(cumulative_proportions)

    n_items = n_scales * n_items_per_scale
    scale_of_item, position_in_scale = np.divmod(np.arange(n_items), n_items_per_scale)
    is_reversed = position_in_scale % 3 == 2
    answers = np.empty((n_people, n_items + 1))
    answers[:, n_items] = group
    for item, scale in enumerate(scale_of_item):
        loading = rng.uniform(0.6, 0.8)
        if is_reversed[item]:
            loading = -loading
        noise = np.sqrt(1 - loading**2) * rng.standard_normal(n_people)
        intercept = rng.uniform(-0.4, 0.4)
        opinion = loading * traits[:, scale] + noise + intercept
        latent_response = extreme_responding * opinion + acquiescence
        answers[:, item] = 1 + np.searchsorted(thresholds, latent_response)

    item_names = [
        f"{ascii_uppercase[scale]}{position + 1}"
        for scale, position in zip(scale_of_item, position_in_scale, strict=True)
    ]
    columns: Any = np.array([*item_names, "group"]) if as_frame else np.arange(n_items + 1)
    items = columns[:n_items]
    codebook = Codebook(
        items=items,
        scales={ascii_uppercase[scale]: items[scale_of_item == scale] for scale in range(n_scales)},
        reverse=items[is_reversed],
        categories=range(1, n_categories + 1),
        covariates=columns[n_items:],
    )
    if as_frame:
        pandas = require("pandas", "pandas")
        return pandas.DataFrame(answers, columns=columns.tolist()), codebook
    return answers, codebook
