"""The default imputer."""

from collections.abc import Hashable
from dataclasses import replace
from itertools import count
from numbers import Integral
from typing import Any, Literal, NamedTuple

import numpy as np
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._numerics import ShrunkenFit, not_converged_columns, pattern_order
from sklearn_itemimpute._utils import (
    BoolArray,
    Fill,
    FillOption,
    FloatArray,
    IntArray,
    RandomState,
    Table,
    check_choice,
    is_number,
    old_name,
    plain_number,
)
from sklearn_itemimpute.codebook import UNNAMED_SCALE, Codebook
from sklearn_itemimpute.design import warn_of_too_few_answers, with_effects
from sklearn_itemimpute.engine import MethodInfo, RowGenerator, effective_fill
from sklearn_itemimpute.imputers.base import WeightedItemImputer
from sklearn_itemimpute.imputers.joint._continuous import Curve, expected_score
from sklearn_itemimpute.imputers.joint._layout import (
    Encoded,
    TermLayout,
    skippable_items,
    with_skip_indicators,
)
from sklearn_itemimpute.imputers.joint._model import Posterior
from sklearn_itemimpute.imputers.joint._score_moments import ScoreMoments
from sklearn_itemimpute.imputers.joint._terms import Categories, Continuous, Term
from sklearn_itemimpute.table import ScoreMatrix, to_user_keying

_NO_SCORES = np.empty(0)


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
    _bootstraps = True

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
        check_is_fitted(self)
        data, results = self._encoder.encode(self._check_rows(X)), {}
        found = self._study.probabilities(data) if self._study else self._probabilities(data)
        for item, scores, rows, of_missing in zip(
            data.items, data.scores.T, data.missing_rows, found, strict=True
        ):
            if item.has_few_categories:
                probabilities = np.eye(len(item.levels))[item.nearest_level(np.nan_to_num(scores))]
                probabilities[np.isnan(scores)] = np.nan
                probabilities[rows] = of_missing
                results[item.name] = probabilities[:, :: -1 if item.is_reversed else 1]
        return results

    @property
    def categories_(self) -> dict[Hashable, list[Any]]:
        """The answers in order, of each nominal item and each with at most 12 categories."""
        check_is_fitted(self)
        return {
            coding.rules.name: coding.labels or list(map(plain_number, coding.variable.levels))
            for coding in self._encoder.items
            if coding.variable.has_few_categories
        }

    def _check_parameters(self) -> None:
        if isinstance(self.shrinkage, str):
            check_choice("shrinkage", self.shrinkage, ("auto",))
        elif not (is_number(self.shrinkage) and 0 <= self.shrinkage <= 1):
            raise ValueError(f"shrinkage must be 'auto', or from 0 to 1; got {self.shrinkage!r}.")
        check_scalar(self.response_style, "response_style", (bool, np.bool_))
        check_scalar(self.n_iter, "n_iter", Integral, min_val=1)

    def _fit_shared(self, data: ScoreMatrix) -> Posterior | None:
        self._skippable = skippable_items(data)
        data = with_skip_indicators(data, self._skippable)
        self._layout = self._item_layout = layout = TermLayout.learn(data)
        # What an item gets if it does not vary, and so has no term.
        self._only_scores = np.nan_to_num(np.fmin.reduce(data.scores))
        names = layout.column_names()
        self.trace_names_ = [f"{each} of {name}" for each in ("mean", "variance") for name in names]
        given, posterior = None if self.shrinkage == "auto" else float(self.shrinkage), None
        moments = ScoreMoments(data, layout.variable_of_column)
        if layout.n_item_terms:
            draws, style = self.fill == "draw", bool(self.response_style)
            posterior = Posterior.estimate(
                layout, data, moments, given, self._encode, for_draws=draws, response_style=style
            )
            self._layout = posterior.layout
            if draws:
                warn_of_too_few_answers(data, posterior.single.shrinkage.n_predictors)
        self.shrinkage_ = posterior.single.shrinkage.amount if posterior else given or 0.0
        self._shrinkage = self.shrinkage_
        self._effective_shrinkage = posterior.effective_shrinkage if posterior else 0.0
        self._describe(data, moments, posterior.single if posterior else None)
        return posterior

    def _describe(self, data: ScoreMatrix, moments: ScoreMoments, fit: ShrunkenFit | None) -> None:
        """Set the attributes that show the estimate in the user's terms."""
        layout, n_items = self._item_layout, len(data.items)
        self.item_names_ = names = [item.name for item in data.items]
        named = {name: items for name, items in data.scales.items() if name != UNNAMED_SCALE}
        self.scales_ = {name: [names[item] for item in items] for name, items in named.items()}
        if fit is not None:
            variables, found = layout.variable_of_column, dict[int, list[Any]]()
            in_scales = {item for items in named.values() for item in items}
            for item, column in zip(*np.unique(variables, return_index=True), strict=True):
                if item < n_items and item not in in_scales:
                    found.setdefault(fit.shrinkage.sums.of_column[column], []).append(names[item])
            free = (f"group {x}" for x in count(1) if f"group {x}" not in named)
            self.scales_ |= dict(zip(free, found.values(), strict=False))
        means, covariance = moments.under(fit)
        self.mean_ = to_user_keying(data.items, means)
        self.covariance_ = covariance * np.outer(self._keying, self._keying)

    def _fit(self, data: ScoreMatrix, shared: Posterior | None, rng: np.random.Generator) -> None:
        self.trace_, self.converged_ = np.zeros((self.n_iter, len(self.trace_names_))), True
        self._effects = None
        if shared is None:
            return
        draws, layout = self.fill == "draw", self._item_layout
        joint = shared.fit.draw(self.n_iter, rng) if draws else shared.fit.point()
        self.trace_[:] = joint.last_steps(self.n_iter, len(layout.term_of_column)).reshape(
            self.n_iter, -1
        )
        of_estimate = not_converged_columns(shared.single.sample, shared.single.em)
        not_converged = layout.term_of_column[[*of_estimate, *joint.not_converged]]
        self._unsettled = [layout.terms[term].variable.name for term in not_converged]
        self.converged_, self._effects = not self._unsettled, joint.effects
        self._estimate = shared.estimate_in_use
        self._model = shared.model(joint.normal, rng) if draws else self._estimate[0]

    def _before_impute(self, data: ScoreMatrix, rng: RowGenerator) -> ScoreMatrix:
        return with_effects(data, self._effects, self._encode, rng if self.fill == "draw" else None)

    def _skewed_items(self) -> list[int]:
        terms = [x for x in self._layout.terms if isinstance(x, Continuous)]
        return [x.index for x in terms if isinstance(x.shape, Curve) or x.point_mass is not None]

    def _encode(self, people: ScoreMatrix) -> FloatArray:
        return self._item_layout.encode(with_skip_indicators(people, self._skippable)).rows

    def _impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        imputed = [
            np.full(len(rows), score) if len(rows) else _NO_SCORES
            for rows, score in zip(block.missing_rows, self._only_scores, strict=True)
        ]
        if not (self._layout.n_item_terms and block.missing.any()):
            return imputed
        task = block.cached(self._layout, self._lay_out)
        uniforms = rng.per_cell(task.wanted, task.rows) if self.fill == "draw" else None
        results = self._model.impute(task.people, task.wanted, uniforms)
        for number, term in enumerate(self._layout.terms[: self._layout.n_item_terms]):
            if len(places := task.places[term.index]):
                result = results[:, places, number]
                imputed[term.index] = _to_scores(term, result, self.fill, imputed[term.index])
        return imputed

    def _probabilities(self, data: ScoreMatrix) -> list[FloatArray]:
        """Return, for each item, the probability of each of its levels in its missing rows."""
        parts: list[list[FloatArray]] = [[] for _ in data.items]
        terms = self._layout.terms[: self._layout.n_item_terms]
        if terms and data.missing.any():
            model, effects = self._estimate
            for block in with_effects(data, effects, self._encode, None).blocks():
                task, starts = self._lay_out(block), model.terms.first_category
                found = np.zeros((len(task.rows), starts[-1]))
                model.impute(task.people, task.wanted, None, found)
                for term, start, stop in zip(terms, starts, starts[1:], strict=False):
                    if isinstance(term, Categories) and term.variable.has_few_categories:
                        is_level = term.answers[:, None] == term.variable.levels
                        parts[term.index].append(
                            found[task.places[term.index], start:stop] @ is_level
                        )
        for item, distribution in self._fixed.items():
            is_level = distribution.scores[:, None] == data.items[item].levels
            parts[item] = [
                np.tile(distribution.probabilities @ is_level, (len(data.missing_rows[item]), 1))
            ]
        # What is left has one answer in all, or too many values to have probabilities.
        return [
            np.vstack(part) if part else np.tile(1.0 * (item.levels == score), (len(rows), 1))
            for part, item, rows, score in zip(
                parts, data.items, data.missing_rows, self._only_scores, strict=True
            )
        ]

    def _lay_out(self, block: ScoreMatrix) -> "_Task":
        chosen = np.flatnonzero(block.missing.any(axis=1))
        chosen = chosen[pattern_order(block.missing[chosen])]
        part = with_skip_indicators(block.take(chosen), self._skippable)
        items = [term.index for term in self._layout.terms[: self._layout.n_item_terms]]
        wanted = np.zeros((len(chosen), len(self._layout.terms)), dtype=bool)
        wanted[:, : len(items)] = part.missing[:, items]
        place = np.empty(len(block), dtype=np.intp)
        place[chosen] = np.arange(len(chosen))
        return _Task(
            chosen, self._layout.encode(part), wanted, [place[rows] for rows in block.missing_rows]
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


class _Task(NamedTuple):
    """The incomplete people, their terms to impute, and which of them lack each item."""

    rows: IntArray
    people: Encoded
    wanted: BoolArray
    places: list[IntArray]


def _to_scores(
    term: Term, results: FloatArray, fill: Fill, off_point_mass: FloatArray
) -> FloatArray:
    """Return the scores. A term with a point mass needs those of the term before it."""
    item, chosen, summary = term.variable, results[0], results[-1]
    is_mean = effective_fill(item, fill) == "mean"
    if isinstance(term, Continuous):
        shape = term.shape
        scores = expected_score(shape, chosen, summary) if is_mean else shape.from_normal(chosen)
        if term.point_mass is not None:
            scores = off_point_mass * scores + (1 - off_point_mass) * term.point_mass
        return item.clip(scores) if is_mean else item.nearest_answer(scores)
    if is_mean:
        return summary.clip(term.answers[0], term.answers[-1])
    return term.answers[chosen.astype(np.intp)]
