"""Two-way imputation with data augmentation: TW-DA."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np
from scipy.special import ndtri
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FillOption, FloatArray, RandomState
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import MethodInfo, RowGenerator, from_normal
from sklearn_itemimpute.imputers.two_way._person_level import item_means, person_totals
from sklearn_itemimpute.imputers.two_way._scalewise import Scale, ScalewiseImputer
from sklearn_itemimpute.table import ScoreMatrix

# Constant answers would otherwise give a variance of 0, by which the sampler divides.
_MIN_VARIANCE = 1e-12


class BayesianTwoWayImputer(ScalewiseImputer):
    r"""Two-way imputation that draws its parameters, and so gives proper imputations.

    Works within each scale and covariate class. List the items in the codebook's ``continuous``
    for unrounded draws.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item of one scale.
    n_iter : int, default=100
        The number of Gibbs sweeps. Draws use the parameters of the last; ``"mode"`` and
        ``"mean"`` use their average over the second half.
    fill : {"draw", "mode", "mean", "auto"}, default="draw"
        A random valid answer, the most probable one, or the unrounded expected score.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    trace_ : ndarray of shape (n_iter, n_monitored)
        For each scale and class: :math:`\mu`, :math:`\tau^2`, :math:`\sigma^2` and the item
        effects, after reverse-scoring.
    trace_names_ : list of str
        One name per column of ``trace_``.

    See Also
    --------
    TwoWayImputer : The faster approximation, with fixed parameters.
    sklearn_itemimpute.multiple.rhat : Checks that the sampler has converged.

    Notes
    -----
    The model is :math:`X_{ij} = \theta_i + \beta_j + \varepsilon_{ij}`, with
    :math:`\theta_i \sim N(\mu, \tau^2)`, :math:`\varepsilon_{ij} \sim N(0, \sigma^2)`,
    :math:`\sum_j \beta_j = 0` and noninformative priors.

    References
    ----------
    - Van Ginkel, J. R., van der Ark, L. A., Sijtsma, K., & Vermunt, J. K. (2007). Two-way
      imputation: A Bayesian method for estimating missing scores in tests and questionnaires, and
      an accurate approximation. Computational Statistics & Data Analysis, 51, 4013-4027.

    Examples
    --------
    >>> from sklearn_itemimpute import BayesianTwoWayImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_two_way
    >>> scores, book = make_two_way(random_state=0)
    >>> BayesianTwoWayImputer(book).fit(ampute(scores, 0.2, random_state=0)).trace_.shape
    (100, 23)
    """

    info = MethodInfo(
        name="bayesian-two-way",
        description="two-way imputation with data augmentation (van Ginkel, van der Ark, "
        "Sijtsma, & Vermunt, 2007)",
        references=[
            "Van Ginkel, J. R., van der Ark, L. A., Sijtsma, K., & Vermunt, J. K. "
            "(2007). Two-way imputation: A Bayesian method for estimating missing "
            "scores in tests and questionnaires, and an accurate approximation. "
            "Computational Statistics & Data Analysis, 51, 4013-4027.",
        ],
        use_when="Each scale measures one trait, and you study the scales one by one",
        covariates="classes",
        within_scales=True,
        proper=True,
        evens_correlations=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        n_iter: int = 100,
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.n_iter = n_iter

    def _check_parameters(self) -> None:
        check_scalar(self.n_iter, "n_iter", Integral, min_val=1)

    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None:
        super()._fit(data, shared, rng)
        traces, self.trace_names_ = [], []
        for scale, models in zip(self._scales, self._models, strict=True):
            effects = [f"effect of {data.items[item].name}" for item in scale.items]
            for number, model in enumerate(models):
                if number == 0 or model is not models[0]:
                    where = [str(scale.name)] * (len(self._scales) > 1)
                    where += [f"class {number}"] * (number > 0)
                    names = ["mean", "person variance", "error variance", *effects]
                    self.trace_names_ += [", ".join([name, *where]) for name in names]
                    traces.append(model.trace)
        self.trace_ = np.hstack(traces)

    def _fit_scale(
        self, data: ScoreMatrix, scale: Scale, rng: np.random.Generator
    ) -> "_TwoWayParameters":
        trace = _sample_posterior(data, self.n_iter, rng)
        chosen = trace[-1] if self.fill == "draw" else trace[self.n_iter // 2 :].mean(axis=0)
        return _TwoWayParameters(chosen[0], chosen[1], chosen[2], chosen[3:], trace)

    def _impute_scale(
        self, model: "_TwoWayParameters", block: ScoreMatrix, rng: RowGenerator
    ) -> list[FloatArray]:
        total, count = person_totals(block.scores - model.item_effect)
        person_effect, variance = _person_posterior(
            total, count, model.mean, model.person_variance, model.error_variance
        )
        if self.fill == "draw":
            # One draw per person, shared by all their missing answers, keeps those correlated.
            person_effect += np.sqrt(variance) * ndtri(rng.per_row())
            variance[:] = 0.0
        sd = np.sqrt(variance + model.error_variance)
        return [
            from_normal(item, person_effect[rows] + effect, sd[rows], self.fill, rng)
            for item, effect, rows in zip(
                block.items, model.item_effect, block.missing_rows, strict=True
            )
        ]


@dataclass(frozen=True)
class _TwoWayParameters:
    mean: float
    person_variance: float
    error_variance: float
    item_effect: FloatArray
    trace: FloatArray


def _person_posterior(
    total: FloatArray, count: FloatArray, mean: float, person_variance: float, error_variance: float
) -> tuple[FloatArray, FloatArray]:
    """Return each person effect's mean and variance, given their total net of item effects."""
    variance = 1 / (1 / person_variance + count / error_variance)
    return variance * (mean / person_variance + total / error_variance), variance


def _sample_posterior(data: ScoreMatrix, n_iter: int, rng: np.random.Generator) -> FloatArray:
    """Run the Gibbs sampler of the paper's section 2.2, and return its trace.

    Sums over the answered cells are sums over all cells minus those over the few missing ones, so a
    sweep never touches the score matrix.
    """
    item_mean, item_count = item_means(data), data.answer_counts
    answered_items = item_count > 0
    trace = np.zeros((n_iter, 3 + len(item_mean)))
    if not answered_items.any():
        trace[:, :3] = item_mean.mean(), _MIN_VARIANCE, _MIN_VARIANCE
        return trace
    # Working about the overall mean keeps the sums of squares accurate.
    origin = item_mean[answered_items].mean()
    person_total, person_count = person_totals(data.scores)
    people = person_count > 0
    person_total, person_count = (
        (person_total - origin * person_count)[people],
        person_count[people],
    )
    item_total = (item_mean - origin) * item_count
    squares = sum(np.nansum((column - origin) ** 2) for column in data.scores.T)
    missing_item, missing_person = np.nonzero(np.isnan(data.scores.T)[:, people])
    n_people, n_answers = len(person_total), item_count.sum()

    item_effect = (item_mean - origin) * answered_items
    pooled_variance = max((squares - item_total @ item_effect) / n_answers, _MIN_VARIANCE)
    # Chains start apart, so that R-hat can tell whether they have met.
    mean = np.sqrt(pooled_variance / n_people) * rng.standard_normal()
    person_variance, error_variance = pooled_variance * rng.uniform(0.2, 0.8, size=2)
    for sweep in range(n_iter):
        skipped = np.bincount(missing_person, item_effect[missing_item], n_people)
        net_total = person_total - (item_effect.sum() - skipped)
        person_effect, variance = _person_posterior(
            net_total, person_count, mean, person_variance, error_variance
        )
        person_effect += np.sqrt(variance) * rng.standard_normal(n_people)

        skippers = np.bincount(missing_item, person_effect[missing_person], len(item_mean))
        net_total = item_total - (person_effect.sum() - skippers)
        noise = np.sqrt(error_variance * item_count) * rng.standard_normal(len(item_mean))
        item_effect = (net_total + noise) / item_count.clip(1) * answered_items

        residual_squares = (
            squares
            + person_effect @ (person_count * person_effect - 2 * person_total)
            + item_effect @ (item_count * item_effect - 2 * net_total)
        )
        error_variance = max(residual_squares / rng.chisquare(n_answers), _MIN_VARIANCE)

        # Only the sum of the two effects is identified; without this the traces drift.
        drift = item_effect.sum() / answered_items.sum()
        item_effect -= drift * answered_items
        person_effect += drift

        mean = person_effect.mean() + np.sqrt(person_variance / n_people) * rng.standard_normal()
        deviation = person_effect - mean
        person_variance = deviation @ deviation / rng.chisquare(n_people)
        person_variance = np.clip(person_variance, _MIN_VARIANCE, 100 * pooled_variance)
        trace[sweep, :3] = origin + mean, person_variance, error_variance
        trace[sweep, 3:] = item_effect
    return trace
