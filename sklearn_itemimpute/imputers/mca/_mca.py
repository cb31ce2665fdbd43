"""Imputation by iterative multiple correspondence analysis: IMCA, RIMCA and MIMCA."""

from numbers import Integral, Real
from typing import Literal

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import FillOption, FloatArray, RandomState, Table, check_choice
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.imputers.base import BuiltInImputer, fit_of_imputer
from sklearn_itemimpute.imputers.mca._method import MCAModel, MCAOptions, PreparedMCA
from sklearn_itemimpute.table import ScoreMatrix, validate_table


class MCAImputer(BuiltInImputer):
    """Impute categories from a low-rank reconstruction of the indicator matrix.

    It needs no order, so it takes text labels as they are; it also ignores any order there is.
    Covariates are extra variables, and ordered columns with over 20 values are cut at deciles.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    n_components : int, "auto" or "random", default="auto"
        The number of dimensions. ``"auto"`` takes the number that best predicts hidden cells;
        ``"random"`` draws it from all that are possible.
    regularize : bool, default=True
        Shrink each dimension by the mean of the discarded eigenvalues (RIMCA). Without it
        (IMCA), the method overfits.
    bootstrap : bool, default=True
        For ``fill="draw"``, weight the rows at random, which makes the imputations proper.
    init : {"proportions", "random"}, default="proportions"
        The starting memberships of the missing cells.
    max_iter : int, default=1000
    tol : float or "auto", default="auto"
        The iteration stops when the axes have settled, and no category's memberships change by
        more than this per person.
        ``"auto"`` is 1e-7, or 1e-5 under the bootstrap, whose own noise is far larger.
    fill : {"draw", "mode", "mean", "auto"}, default="draw"
        A draw from the memberships, the category with the largest, or the expected score.
        Negative memberships count as 0.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    n_components_ : int
    n_iter_ : int
    converged_ : bool

    See Also
    --------
    JointItemImputer : Also takes labels, and uses the order of ordinal items.

    Notes
    -----
    The thesis's single imputation is ``fill="mode"``. Its multiple imputation is
    ``n_components="random", init="random", bootstrap=False`` in a :class:`MultipleImputer`.

    References
    ----------
    - Nienkemper, J. (2013). Regularised iterative multiple correspondence analysis in multiple
      imputation. MSc thesis, University of the Free State.

    Examples
    --------
    >>> from sklearn_itemimpute import MCAImputer
    >>> X = [["cat", "fish"]] * 3 + [["dog", "bone"]] * 4 + [["cat", None]]
    >>> MCAImputer(n_components=1, fill="mode").fit_transform(X)[-1].tolist()
    ['cat', 'fish']
    """

    info = MethodInfo(
        name="mca",
        description="regularised iterative multiple correspondence analysis (Nienkemper, "
        "2013) with bootstrap weights",
        references=[
            "Nienkemper, J. (2013). Regularised iterative multiple correspondence "
            "analysis in multiple imputation. MSc thesis, University of the Free "
            "State.",
        ],
        use_when="You go on to a correspondence analysis",
        unordered_labels=True,
        covariates="any",
        proper=True,
        ignores_order=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        n_components: int | Literal["auto", "random"] = "auto",
        regularize: bool = True,
        bootstrap: bool = True,
        init: Literal["proportions", "random"] = "proportions",
        max_iter: int = 1000,
        tol: float | Literal["auto"] = "auto",
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.n_components = n_components
        self.regularize = regularize
        self.bootstrap = bootstrap
        self.init = init
        self.max_iter = max_iter
        self.tol = tol

    def memberships(self, X: Table) -> FloatArray:
        """Return the fuzzy indicator matrix of any rows.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_people, n_categories)
            The categories of each item in turn: in their order, or sorted if they have none.
            An answer is 0s and a 1. A missing answer's memberships sum to 1, and can be negative.
            A not-applicable cell is NaN.
        """
        encoder = fit_of_imputer(self).coding.encoder
        if encoder.layout.design.keys() & {"by", "wave"}:
            raise ValueError(
                "memberships describes one model of one row per person. Fit it on one group, or "
                "on the wide table, without by= and wave=."
            )
        data = encoder.encode(validate_table(self, X, reset=False))
        model = self._built_in_model
        assert isinstance(model, MCAModel)
        return np.vstack([model.memberships(block) for block in data.blocks()])

    def _check_parameters(self) -> None:
        if isinstance(self.n_components, str):
            check_choice("n_components", self.n_components, ("auto", "random"))
        else:
            check_scalar(self.n_components, "n_components", Integral, min_val=1)
        check_scalar(self.regularize, "regularize", (bool, np.bool_))
        check_scalar(self.bootstrap, "bootstrap", (bool, np.bool_))
        check_choice("init", self.init, ("proportions", "random"))
        check_scalar(self.max_iter, "max_iter", Integral, min_val=1)
        if self.tol != "auto":
            check_scalar(self.tol, "tol", Real, min_val=0)

    def _prepare_method(self, data: ScoreMatrix) -> PreparedMCA:
        is_bootstrapped = self.bootstrap and self.fill_ == "draw"
        automatic_tol = 1e-5 if is_bootstrapped else 1e-7
        options = MCAOptions(
            n_components=self.n_components,
            regularize=self.regularize,
            is_bootstrapped=is_bootstrapped,
            starts_at_random=self.init == "random",
            max_iter=self.max_iter,
            tol=automatic_tol if self.tol == "auto" else self.tol,
        )
        return PreparedMCA.prepare(data, options)
