"""The default imputer."""

from collections.abc import Hashable
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._utils import (
    FillOption,
    FloatArray,
    RandomState,
    Table,
    check_choice,
    is_number,
    old_name,
    plain_number,
)
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.engine import MethodInfo
from sklearn_itemimpute.imputers.base import WeightedItemImputer, encode_rows, fit_of_imputer
from sklearn_itemimpute.imputers.joint._method import PreparedJoint
from sklearn_itemimpute.table import ScoreMatrix


class JointItemImputer(WeightedItemImputer):
    """Impute each item from all the others, and from the person's response style.

    This is the recommended imputer. It takes ordinal, binary, nominal and continuous items in
    one table, covariates of any kind with missing values of their own, more items than people, and
    scales that are wholly missing. It assumes that answers are missing at random, given the
    items and covariates.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    shrinkage : float or "auto", default="auto"
        How much of the items' relations beyond their scale scores is dropped, from 0 (none) to 1
        (all). The scale scores' own relations are kept. ``"auto"`` shrinks more with more items
        per person, and less for draws than for point imputations. With under four answers per
        item, any value is raised as far as is needed to keep the scale scores' variance.
    response_style : bool, default=True
        Whether a person's extreme responding and favourite answers inform their other answers.
        If not, only the normal model does.
    n_iter : int, default=5
        The fewest EM steps for an imputation's parameters. It takes more if it needs them.
    fill : {"draw", "mode", "mean", "auto"}, default="auto"
        A random valid answer, the most probable one, or the unrounded expected score.
        ``"auto"`` is ``"mean"`` if ``fit`` is given a target, and else ``"draw"``. With a
        target, it also turns ordered labels into their scores.
    add_indicator : bool or "scales", default=False
        Add a column per item that had missing values in ``fit``: 1 where it was missing. With
        ``"scales"``, add each scale's proportion of missing answers instead.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    fill_ : {"draw", "mode", "mean"}
        What ``fill`` came to.
    shrinkage_ : float
        The shrinkage that was used.
    scales_ : dict of {name: list of items}
        The scales whose scores were not shrunk: the codebook's, then the groups that were found
        among the other items, as "group 1", "group 2", and so on.
    mean_ : ndarray of shape (n_items,)
        The items' estimated means, in your own units and keying; NaN for a nominal item. With few
        waves there is one per item and wave. ``item_names_`` gives the order.
    covariance_ : ndarray of shape (n_items, n_items)
        Likewise. The model works on normal scores, so with missing values both are approximate.
    item_names_ : list
    converged_ : bool
    trace_ : ndarray of shape (n_iter, n_monitored)
        The last EM steps' mean, then variance, of each standardised column.
    trace_names_ : list of str
        One name per column of ``trace_``.

    See Also
    --------
    MultipleImputer : Makes the m completed tables that inference needs.
    MultivariateNormalImputer : The standard model for continuous scores.
    sklearn_itemimpute.evaluation.compare_imputers : Compares methods on your own data.

    Notes
    -----
    One normal model gives each missing value's mean and variance, given the person's answers and
    the missing values drawn before it. The item's conditional logit turns those, the person's
    response style, and the answers on the most similar items into probabilities. An ordered column
    with more than 12 values is drawn from the normal model itself, through its own quantiles if it
    is skewed. Each imputation refits the normal model under its own Bayesian-bootstrap weights.
    The manual's methods page specifies every step.

    References
    ----------
    - Honaker, J., & King, G. (2010). What to do about missing values in time-series cross-section
      data. American Journal of Political Science, 54, 561-581.
    - Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9, 130-134.

    Examples
    --------
    >>> from sklearn_itemimpute import JointItemImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
    >>> answers, book = make_questionnaire(random_state=0)
    >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
    >>> completed = JointItemImputer(book, random_state=0).fit_transform(survey)
    >>> int(completed.isna().sum().sum())
    0
    """

    info = MethodInfo(
        name="joint",
        description="a joint model of all items and of the respondent's response style, refitted "
        "for each imputation by EM under Bayesian-bootstrap weights (Honaker & King, 2010; "
        "Rubin, 1981)",
        references=[
            "Honaker, J., & King, G. (2010). What to do about missing values in time-series "
            "cross-section data. American Journal of Political Science, 54, 561-581.",
            "Rubin, D. B. (1981). The Bayesian bootstrap. The Annals of Statistics, 9, 130-134.",
        ],
        use_when="In general",
        unordered_labels=True,
        covariates="any",
        proper=True,
        clusters=True,
        occasions=True,
        weights=True,
        analyses=True,
        releases_gil=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        shrinkage: float | Literal["auto"] = "auto",
        response_style: bool = True,
        n_iter: int = 5,
        fill: FillOption = "auto",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook, fill=fill, add_indicator=add_indicator, random_state=random_state
        )
        self.shrinkage = shrinkage
        self.response_style = response_style
        self.n_iter = n_iter

    def impute_proba(self, X: Table) -> dict[Hashable, FloatArray]:
        """Return the probability of each category, for every row and item.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        dict of {item: ndarray of shape (n_people, n_categories)}
            For the items of ``categories_``, whose order the columns follow. An observed answer
            has probability 1. A cell that is not imputed, and has no answer, is NaN. A follow-up
            item's probabilities are those if it applies.

        Examples
        --------
        >>> from sklearn_itemimpute import JointItemImputer
        >>> from sklearn_itemimpute.datasets import ampute, make_questionnaire
        >>> answers, book = make_questionnaire(random_state=0)
        >>> survey = ampute(answers, 0.1, columns=book.items, random_state=0)
        >>> imputer = JointItemImputer(book).fit(survey)
        >>> imputer.categories_["A1"], imputer.impute_proba(survey)["A1"].shape
        ([1, 2, 3, 4, 5], (500, 5))
        """
        fit = fit_of_imputer(self)
        data = encode_rows(self, X).data
        imputed = fit.probabilities(data)
        results = {}
        for index, item in enumerate(data.items):
            if not item.has_few_categories:
                continue
            scores = data.scores[:, index]
            probabilities = np.eye(len(item.levels))[item.nearest_level(np.nan_to_num(scores))]
            probabilities[np.isnan(scores)] = np.nan
            probabilities[data.missing_rows[index]] = imputed[index]
            results[item.name] = probabilities[:, ::-1] if item.is_reversed else probabilities
        return results

    @property
    def categories_(self) -> dict[Hashable, list[Any]]:
        """The answers in order, of each nominal item and each with at most 12 categories."""
        return {
            coding.rules.name: coding.labels or list(map(plain_number, coding.variable.levels))
            for coding in fit_of_imputer(self).coding.encoder.items
            if coding.variable.has_few_categories
        }

    def _check_parameters(self) -> None:
        if isinstance(self.shrinkage, str):
            check_choice("shrinkage", self.shrinkage, ("auto",))
        elif not (is_number(self.shrinkage) and 0 <= self.shrinkage <= 1):
            raise ValueError(f"shrinkage must be 'auto', or from 0 to 1; got {self.shrinkage!r}.")
        check_scalar(self.response_style, "response_style", (bool, np.bool_))
        check_scalar(self.n_iter, "n_iter", Integral, min_val=1)

    def _prepare_method(self, data: ScoreMatrix) -> PreparedJoint:
        return PreparedJoint.prepare(
            data,
            shrinkage=None if self.shrinkage == "auto" else float(self.shrinkage),
            response_style=bool(self.response_style),
            n_iter=self.n_iter,
            fill=self.fill_,
        )


@old_name("Use JointItemImputer, which is the same method.")
class ChainedItemImputer(JointItemImputer):
    """The old name of :class:`JointItemImputer`. It keeps working, and its ``fill`` is "draw".

    The method is one joint model, and no chain of equations. In new code, use the new name.

    See Also
    --------
    JointItemImputer : The same method, and its parameters.

    Examples
    --------
    >>> from sklearn_itemimpute import ChainedItemImputer, JointItemImputer
    >>> isinstance(ChainedItemImputer(), JointItemImputer)
    True
    """

    info = replace(JointItemImputer.info, name="chained")

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        shrinkage: float | Literal["auto"] = "auto",
        response_style: bool = True,
        n_iter: int = 5,
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        super().__init__(
            codebook,
            shrinkage=shrinkage,
            response_style=response_style,
            n_iter=n_iter,
            fill=fill,
            add_indicator=add_indicator,
            random_state=random_state,
        )
