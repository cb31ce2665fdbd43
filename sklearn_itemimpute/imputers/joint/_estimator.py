"""The default imputer."""

from dataclasses import replace
from numbers import Integral
from typing import NamedTuple

import numpy as np
from sklearn.utils import check_scalar

from sklearn_itemimpute._numerics import ClusterEffects, TwoLevelFit, pattern_order
from sklearn_itemimpute._utils import BoolArray, Fill, FloatArray, IntArray, RandomState, old_name
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.imputers.base import BaseItemImputer, MethodInfo, effective_fill
from sklearn_itemimpute.imputers.joint._continuous import expected_score
from sklearn_itemimpute.imputers.joint._layout import (
    Encoded,
    TermLayout,
    skippable_items,
    with_skip_indicators,
)
from sklearn_itemimpute.imputers.joint._model import Posterior
from sklearn_itemimpute.imputers.joint._terms import Continuous, Term
from sklearn_itemimpute.study import with_cluster_effects
from sklearn_itemimpute.table import ScoreMatrix


class JointItemImputer(BaseItemImputer):
    """Impute each item from all the others, and from the person's response style.

    This is the recommended imputer. It takes ordinal, binary, nominal and continuous items in
    one table, covariates of any kind with missing values of their own, more items than people, and
    scales that are wholly missing. It assumes that answers are missing at random, given the
    items and covariates.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
    n_iter : int, default=5
        The number of draws of the parameters by data augmentation; the last is used. Where much
        is missing, further steps are taken between them, so more are needed only to judge
        convergence.
    fill : {"draw", "mode", "mean"}, default="draw"
        A random valid answer, the most probable one, or the unrounded expected score.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
    trace_ : ndarray of shape (n_iter, n_monitored)
        Each draw's mean, then variance, of each standardised column.
    trace_names_ : list of str
        One name per column of ``trace_``.

    See Also
    --------
    MultipleImputer : Makes the m completed tables that inference needs.
    MultivariateNormalImputer : The standard model for continuous scores.
    sklearn_itemimpute.evaluation.compare_imputers : Compares methods on your own data.

    Notes
    -----
    One normal model, shrunk towards a factor structure, gives each missing value's mean and
    variance given the person's answers and the missing values drawn before it. The item's
    conditional logit turns those, the person's extreme responding and usual answers, and the
    answers on the most similar items into probabilities. An ordered column with more than 12 values
    is drawn from the normal model itself, through its own quantiles if it is skewed. The manual's
    methods page has the details.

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
        description="joint-model item imputation, which predicts each item from all other items"
        " and from the respondent's response style",
        use_when="In general",
        unordered_labels=True,
        covariates="any",
        proper=True,
        clusters=True,
        weights=True,
        releases_gil=True,
    )

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        n_iter: int = 5,
        fill: Fill = "draw",
        random_state: RandomState = None,
    ) -> None:
        super().__init__(codebook, fill=fill, random_state=random_state)
        self.n_iter = n_iter

    def _check_parameters(self) -> None:
        check_scalar(self.n_iter, "n_iter", Integral, min_val=1)

    def _fit_shared(self, data: ScoreMatrix) -> Posterior | None:
        self._skippable = skippable_items(data)
        data = with_skip_indicators(data, self._skippable)
        self._layout = self._item_layout = TermLayout.learn(data)
        # What an item gets if it does not vary, and so has no term.
        self._only_scores = np.nan_to_num(np.fmin.reduce(data.scores))
        names = self._layout.column_names()
        self.trace_names_ = [f"{each} of {name}" for each in ("mean", "variance") for name in names]
        if not self._layout.n_item_terms:
            return None
        posterior = Posterior.estimate(self._layout, data, for_draws=self.fill == "draw")
        self._layout = posterior.layout
        return posterior

    def _fit(self, data: ScoreMatrix, shared: Posterior | None, rng: np.random.Generator) -> None:
        self.trace_ = np.zeros((self.n_iter, len(self.trace_names_)))
        self._effects: ClusterEffects | None = None
        if shared is None:
            return
        draws, estimate = self.fill == "draw", shared.joint.normal
        chain = shared.joint.posterior(self.n_iter, rng) if draws else [estimate] * self.n_iter
        own = slice(len(self._item_layout.term_of_column))
        for step, normal in enumerate(chain):
            self.trace_[step] = np.append(normal.mean[own], normal.covariance.diagonal()[own])
        self._model = shared.model(normal, rng if draws else None)
        if isinstance(shared.joint, TwoLevelFit):
            self._effects = shared.joint.effects(normal, rng if draws else None)

    def _before_impute(self, data: ScoreMatrix, rng: np.random.Generator) -> ScoreMatrix:
        if self._effects is None or data.clusters is None:
            return data

        def read(rows: IntArray) -> FloatArray:
            people = with_skip_indicators(data.take(rows), self._skippable)
            return self._item_layout.encode(people).rows

        draws = rng if self.fill == "draw" else None
        return with_cluster_effects(data, self._effects.for_people(data.clusters, read, draws))

    def _impute(self, block: ScoreMatrix, rng: np.random.Generator) -> list[FloatArray]:
        imputed = [
            np.full(len(rows), score)
            for rows, score in zip(block.missing_rows, self._only_scores, strict=True)
        ]
        if not (self._layout.n_item_terms and block.missing.any()):
            return imputed
        task = block.cached(self._layout, self._lay_out)
        results = self._model.impute(task.people, task.wanted, rng if self.fill == "draw" else None)
        for number, term in enumerate(self._layout.terms[: self._layout.n_item_terms]):
            own = results[:, task.places[term.index], number]
            imputed[term.index] = _to_scores(term, own, self.fill, imputed[term.index])
        return imputed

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
            self._layout.encode(part), wanted, [place[rows] for rows in block.missing_rows]
        )


@old_name("Use JointItemImputer, which is the same method.")
class ChainedItemImputer(JointItemImputer):
    """The old name of :class:`JointItemImputer`. It keeps working, with the same parameters.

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


class _Task(NamedTuple):
    """The incomplete people, their terms to impute, and which of them lack each item."""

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
        return np.interp(summary, term.coding[:, 0], term.answers)
    return term.answers[chosen.astype(np.intp)]
