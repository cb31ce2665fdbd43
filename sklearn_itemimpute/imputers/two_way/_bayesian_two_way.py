"""Two-way imputation with data augmentation: TW-DA."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Literal

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FillOption, FloatArray, RandomState
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import Diagnostics, MethodInfo
from sklearn_itemimpute.imputers.base import BuiltInImputer
from sklearn_itemimpute.imputers.two_way._gibbs import TwoWayParameters
from sklearn_itemimpute.imputers.two_way._scalewise import PreparedScales, Scale, ScalewiseModel
from sklearn_itemimpute.table import ScoreMatrix


class BayesianTwoWayImputer(BuiltInImputer):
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

    def _prepare_method(self, data: ScoreMatrix) -> "_PreparedSampler":
        fit_scale = partial(TwoWayParameters.sample, n_iter=self.n_iter, fill=self.fill_)
        return _PreparedSampler.from_codebook(data, fit_scale)


class _PreparedSampler(PreparedScales):
    def fit(self, rng: np.random.Generator) -> "_SampledModel":
        models = self.fit_each_scale(rng)
        traces = []
        trace_names = []
        for scale, by_class in zip(self.scales, models, strict=True):
            for number, model in enumerate(by_class):
                assert isinstance(model, TwoWayParameters)
                if number == 0 or model is not by_class[0]:
                    traces.append(model.trace)
                    trace_names += self._trace_names(scale, number)
        return _SampledModel(self.scales, self.classes, models, np.hstack(traces), trace_names)

    def _trace_names(self, scale: Scale, class_number: int) -> list[str]:
        where = []
        if len(self.scales) > 1:
            where.append(str(scale.name))
        if class_number > 0:
            where.append(f"class {class_number}")
        effects = [f"effect of {self.data.items[item].name}" for item in scale.items]
        names = ["mean", "person variance", "error variance", *effects]
        return [", ".join([name, *where]) for name in names]


@dataclass(frozen=True, eq=False)
class _SampledModel(ScalewiseModel):
    trace: FloatArray
    trace_names: list[str]

    def diagnostics(self) -> Diagnostics:
        return Diagnostics(trace=self.trace, trace_names=self.trace_names)

    def attributes(self) -> dict[str, object]:
        return {"trace_": self.trace, "trace_names_": self.trace_names}
