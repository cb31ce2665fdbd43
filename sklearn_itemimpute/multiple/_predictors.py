"""Fit one model per completed table, and average their predictions."""

import inspect
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, ClassifierMixin, MetaEstimatorMixin, RegressorMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, column_or_1d

from sklearn_itemimpute._utils import FloatArray, Table, run_tasks, warn
from sklearn_itemimpute.multiple._any_imputer import fit_of
from sklearn_itemimpute.multiple._clones import ImputedCells, why_tables_are_equal
from sklearn_itemimpute.multiple._multiple_imputer import (
    MultipleImputer,
    impute_for_models,
)
from sklearn_itemimpute.table import check_rows, validate_table, with_fixed_columns


class _BaseMultipleImputationPredictor(MetaEstimatorMixin, BaseEstimator):
    # The estimator's request decides whether weights are routed here.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def __init__(self, imputer: MultipleImputer | FrozenEstimator, estimator: Any) -> None:
        self.imputer = imputer
        self.estimator = estimator

    def fit(self, X: Table, y: Any, sample_weight: Any = None, **fit_params: Any) -> Self:
        """Complete the table m times, and fit a clone of the estimator to each.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array of shape (n_people,)
            The target. The imputer does not see it.
        sample_weight : array of shape (n_people,), default=None
        **fit_params
            Both are passed to the estimator's ``fit``; under metadata routing, if it has requested
            them. The imputer gets the weights only if it has requested them too.

        Returns
        -------
        self
        """
        is_frozen = isinstance(self.imputer, FrozenEstimator)
        multiple = self.imputer.estimator if is_frozen else self.imputer
        if not isinstance(multiple, MultipleImputer):
            remedy = "Wrap it: MultipleImputer(imputer)."
            if is_frozen:
                remedy = "A frozen imputer has only one fit. Freeze a fitted MultipleImputer."
            raise TypeError(f"imputer must be a MultipleImputer; got {self.imputer!r}. {remedy}")
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        table = validate_table(self, X, reset=True)
        if not get_tags(self).target_tags.multi_output:
            y = column_or_1d(y, warn=True)
        if sample_weight is not None:
            fit_params["sample_weight"] = sample_weight
        imputer_params = {}
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **fit_params)
            fit_params = dict(routed["estimator"]["fit"])
            imputer_params = dict(routed["imputer"]["fit"])
        if is_frozen:
            check_is_fitted(multiple)
            fixed = fit_of(multiple.imputers_[0]).fix_columns(check_rows(multiple, table))
            self.imputer_ = with_fixed_columns(multiple, fixed)
        else:
            self.imputer_ = clone(multiple).fit(table, y, **imputer_params)
        imputed = impute_for_models(self.imputer_, table, is_training=True)
        fit_one = partial(_fit_clone, self.estimator, y, fit_params)
        tables = ((completed,) for completed in imputed.tables(with_indicators=True))
        self.estimators_ = run_tasks(fit_one, tables, n_jobs=multiple.n_jobs)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routing: ``fit`` passes metadata on to the estimator and the imputer.

        Returns
        -------
        MetadataRouter
        """
        mapping = MethodMapping().add(caller="fit", callee="fit")
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(imputer=self.imputer, estimator=self.estimator, method_mapping=mapping)

    def _each(self, X: Table, *methods: str) -> list[np.ndarray]:
        """Apply each model to the table that its own imputer completes; stack them by method."""
        check_is_fitted(self, "estimators_")
        tables = impute_for_models(self.imputer_, X).tables(with_indicators=True)
        by_model = []
        for estimator, table in zip(self.estimators_, tables, strict=True):
            by_model.append([getattr(estimator, method)(table) for method in methods])
        return [np.array(results) for results in zip(*by_model, strict=True)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _fit_clone(estimator: Any, y: Any, fit_params: dict[str, Any], table: Table) -> Any:
    return clone(estimator).fit(table, y, **fit_params)


class MultipleImputationRegressor(RegressorMixin, _BaseMultipleImputationPredictor):
    """Fit a regressor to each of m completed tables, and average the predictions.

    Parameters
    ----------
    imputer : MultipleImputer
        Its ``n_jobs`` also fits the m regressors. A fitted one in a ``FrozenEstimator`` keeps its
        m fits.
    estimator : regressor

    Attributes
    ----------
    imputer_ : MultipleImputer
    estimators_ : list of regressors

    See Also
    --------
    MultipleImputationClassifier : The same for a classifier.

    Examples
    --------
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn_itemimpute import MultipleImputationRegressor, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_two_way
    >>> scores, _ = make_two_way(random_state=0)
    >>> X, y = ampute(scores, 0.1, random_state=0), scores.sum(axis=1)
    >>> model = MultipleImputationRegressor(MultipleImputer(n_imputations=5), Ridge())
    >>> model.fit(X, y).score(X, y) > 0.9
    True
    """

    def predict(self, X: Table, return_std: bool = False) -> Any:
        """Return the mean of the m predictions.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
        return_std : bool, default=False
            Also return each prediction's standard deviation, by Rubin's rules. It holds the
            uncertainty from the missing values. It holds the model's own only if the estimator's
            ``predict`` takes ``return_std`` too, as ``BayesianRidge``'s does.

        Returns
        -------
        mean : ndarray of shape (n_people,) or (n_people, n_targets)
        std : ndarray of the same shape
            Only with ``return_std``.
        """
        if not return_std:
            return self._each(X, "predict")[0].mean(axis=0)
        check_is_fitted(self, "estimators_")
        m = len(self.estimators_)
        if m < 2:
            raise ValueError("return_std compares the imputations. Set n_imputations to 2 or more.")
        imputed = impute_for_models(self.imputer_, X)
        tables = imputed.tables(with_indicators=True)
        predictions = list(map(_predict_with_std, self.estimators_, tables))
        means, stds = np.swapaxes(predictions, 0, 1)
        is_zero = means.size > 0 and not (stds.any() or np.ptp(means, axis=0).any())
        self._warn_of_missing_spread(imputed, is_zero=is_zero)
        within = np.mean(stds**2, axis=0)
        between = means.var(axis=0, ddof=1)
        return means.mean(axis=0), np.sqrt(within + (1 + 1 / m) * between)

    def _warn_of_missing_spread(self, imputed: ImputedCells, *, is_zero: bool) -> None:
        """Say why the standard deviations leave out the missing values, or are all 0."""
        summary = fit_of(self.imputer_.imputers_[0]).summary()
        if imputed.lack_variation(summary):
            warn(
                f"All {len(self.estimators_)} completed tables are equal, so return_std leaves out "
                f"the uncertainty from the missing values. {why_tables_are_equal(summary)}"
            )
        elif is_zero:
            cause = "the imputed values change no prediction"
            if not imputed.n_filled:
                cause = "these rows have no missing values, so their completed tables are equal"
            warn(
                f"return_std is 0: {cause}, and the {len(self.estimators_)} models agree. That "
                "does not make the predictions certain. For the model's own uncertainty, use an "
                "estimator whose predict takes return_std, such as BayesianRidge."
            )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = get_tags(self.estimator).target_tags.multi_output
        return tags


def _predict_with_std(estimator: Any, table: Table) -> tuple[FloatArray, FloatArray]:
    if isinstance(estimator, Pipeline):
        if len(estimator) > 1:
            table = estimator[:-1].transform(table)
        return _predict_with_std(estimator[-1], table)
    if "return_std" in inspect.signature(estimator.predict).parameters:
        return estimator.predict(table, return_std=True)
    mean = estimator.predict(table)
    return mean, np.zeros(mean.shape)


def _has_probabilities(self: Any) -> bool:
    return _offers(self, "predict_proba")


def _has_only_decisions(self: Any) -> bool:
    return _offers(self, "decision_function") and not _has_probabilities(self)


def _offers(self: Any, method: str) -> bool:
    """Ask a fitted model if there is one: a search or a stack knows its methods only then."""
    return hasattr(getattr(self, "estimators_", [self.estimator])[0], method)


class MultipleImputationClassifier(ClassifierMixin, _BaseMultipleImputationPredictor):
    """Fit a classifier to each of m completed tables, and average the predictions.

    It predicts the class with the largest mean probability or, failing that, decision value.
    Where a model does not predict by its own largest value, as with a tuned threshold, the m
    models vote. So on complete data it predicts what the estimator does.

    Parameters
    ----------
    imputer : MultipleImputer
        Its ``n_jobs`` also fits the m classifiers. A fitted one in a ``FrozenEstimator`` keeps its
        m fits.
    estimator : classifier

    Attributes
    ----------
    imputer_ : MultipleImputer
    estimators_ : list of classifiers

    See Also
    --------
    MultipleImputationRegressor : The same for a regressor.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_itemimpute import MultipleImputationClassifier, MultipleImputer
    >>> from sklearn_itemimpute.datasets import ampute, make_two_way
    >>> scores, _ = make_two_way(random_state=0)
    >>> X, y = ampute(scores, 0.1, random_state=0), scores.sum(axis=1) > 26
    >>> model = MultipleImputationClassifier(MultipleImputer(n_imputations=5), LogisticRegression())
    >>> model.fit(X, y).predict_proba(X).shape
    (200, 2)
    """

    @property
    def classes_(self) -> np.ndarray:
        """The class labels."""
        return self.estimators_[0].classes_

    def predict(self, X: Table) -> np.ndarray:
        """Return the most likely class.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)

        Returns
        -------
        ndarray of shape (n_people,)
        """
        offered = [name for name in ("predict_proba", "decision_function") if hasattr(self, name)]
        labels, *supports = self._each(X, "predict", *offered)
        chosen = labels[..., None] == self.classes_
        winners = chosen.sum(axis=0).argmax(axis=1)
        for support in supports:
            if support.ndim == 2:  # One decision value for two classes.
                support = np.stack([np.zeros(support.shape), support], axis=2)
            if support.shape == chosen.shape:
                takes_largest = (support.argmax(axis=2) == chosen.argmax(axis=2)).all(axis=0)
                winners[takes_largest] = support.mean(axis=0).argmax(axis=1)[takes_largest]
        return self.classes_[winners]

    @available_if(_has_probabilities)
    def predict_proba(self, X: Table) -> FloatArray:
        """Return the mean of the m models' probabilities.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)

        Returns
        -------
        ndarray of shape (n_people, n_classes)
        """
        return self._each(X, "predict_proba")[0].mean(axis=0)

    @available_if(_has_only_decisions)
    def decision_function(self, X: Table) -> FloatArray:
        """Return the mean of the m models' decision values.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)

        Returns
        -------
        ndarray of shape (n_people,) or (n_people, n_classes)
        """
        return self._each(X, "decision_function")[0].mean(axis=0)
