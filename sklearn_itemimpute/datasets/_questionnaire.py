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
    traits = correlated_traits(n_people, n_scales, correlation, rng) + 0.5 * (group[:, None] - 0.5)
    extreme_responding = np.exp(response_style * rng.standard_normal(n_people))
    acquiescence = response_style / 2 * rng.standard_normal(n_people)
    thresholds = 1.2 * ndtri(np.arange(1, n_categories) / n_categories)

    scale_of, number_of = np.divmod(np.arange(n_scales * n_items_per_scale), n_items_per_scale)
    is_reversed = number_of % 3 == 2
    answers = np.empty((n_people, len(scale_of) + 1))
    answers[:, -1] = group
    for item, scale in enumerate(scale_of):
        loading = rng.uniform(0.6, 0.8) * (-1 if is_reversed[item] else 1)
        noise = np.sqrt(1 - loading**2) * rng.standard_normal(n_people)
        opinion = loading * traits[:, scale] + noise + rng.uniform(-0.4, 0.4)
        answers[:, item] = 1 + np.searchsorted(
            thresholds, extreme_responding * opinion + acquiescence
        )

    names = [f"{ascii_uppercase[s]}{n + 1}" for s, n in zip(scale_of, number_of, strict=True)]
    columns: Any = np.array([*names, "group"]) if as_frame else np.arange(answers.shape[1])
    items = columns[:-1]
    codebook = Codebook(
        items=items,
        scales={ascii_uppercase[scale]: items[scale_of == scale] for scale in range(n_scales)},
        reverse=items[is_reversed],
        categories=range(1, n_categories + 1),
        covariates=columns[-1:],
    )
    if as_frame:
        return require("pandas", "pandas").DataFrame(answers, columns=columns.tolist()), codebook
    return answers, codebook
