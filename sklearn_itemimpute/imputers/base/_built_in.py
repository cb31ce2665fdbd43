"""The estimators of this package, whose mathematics lies in classes of its own."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from sklearn_itemimpute._utils import FloatArray, Table
from sklearn_itemimpute.engine import Method, PreparedMethod, RowGenerator, Seed
from sklearn_itemimpute.imputers.base._imputer import BaseItemImputer, fit_table
from sklearn_itemimpute.table import ScoreMatrix

_HOOKS = ("_fit_shared", "_fit", "_before_impute", "_impute")


class BuiltInImputer(BaseItemImputer):
    """An imputer that only hands its parameters to a ``PreparedMethod``.

    The engine runs that directly. The hooks are here for a user's subclass, which may override one
    and call ``super()``.
    """

    @abstractmethod
    def _prepare_method(self, data: ScoreMatrix) -> PreparedMethod:
        """Check the data, and do the work that needs no seed. Set no attribute."""

    def _as_engine_method(self, *, has_one_seed: bool) -> Method:
        method = super()._as_engine_method(has_one_seed=has_one_seed)
        if any(getattr(type(self), hook) is not getattr(BuiltInImputer, hook) for hook in _HOOKS):
            return method
        return _BuiltInMethod(
            name=method.name,
            info=method.info,
            fill=method.fill,
            repeats_constant_items=method.repeats_constant_items,
            estimator=self,
        )

    def _fit_shared(self, data: ScoreMatrix) -> Any:
        prepared = self._prepare_method(data)
        self._built_in_skewed_items = prepared.skewed_items()
        self.__dict__.update(prepared.attributes())
        return prepared

    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None:
        prepared = shared if isinstance(shared, PreparedMethod) else self._prepare_method(data)
        (model,) = prepared.with_data(data).draw([Seed(self.random_state, rng)])
        self._built_in_model = model
        self.__dict__.update(model.attributes())

    def _before_impute(self, data: ScoreMatrix, rng: RowGenerator) -> ScoreMatrix:
        if self._built_in_model is None:
            return data
        return self._built_in_model.with_effects(data, self.fill, rng)

    def _impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        assert self._built_in_model is not None
        return self._built_in_model.impute(block, self.fill, rng)


@dataclass(frozen=True, kw_only=True, eq=False)
class _BuiltInMethod(Method):
    estimator: BuiltInImputer

    def prepare(self, data: ScoreMatrix) -> PreparedMethod:
        return self.estimator._prepare_method(data)


class WeightedItemImputer(BuiltInImputer):
    """An imputer whose ``fit`` takes ``sample_weight``. They are the matrix's ``weights``."""

    # Weights that are routed to a Pipeline's last step are no error here.
    __metadata_request__fit: ClassVar = {"sample_weight": False}

    def fit(self, X: Table, y: object = None, sample_weight: Any = None) -> Self:
        """Learn the item and population parameters.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
            Its values are never used. If there is one, the imputer serves a prediction:
            ``fill="auto"`` gives means, and this table fixes the dtypes that come out.
        sample_weight : array of shape (n_people,), default=None
            How much each row counts in the fit; only their ratios matter. For a survey's weights
            in a pooled analysis, use the codebook's ``weight`` instead.

        Returns
        -------
        self
        """
        table = self._start(self._in_memory(X, sample_weight), y)
        fit_table(self, table, y, sample_weight)
        return self

    def fit_transform(self, X: Table, y: object = None, sample_weight: Any = None) -> Table:
        """Return ``fit(X, y, sample_weight).transform(X)``.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
        sample_weight : array of shape (n_people,), default=None
            Both as in :meth:`fit`.

        Returns
        -------
        array or data frame of shape (n_people, n_columns + n_indicators)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        if sample_weight is None:
            return super().fit_transform(X, y)
        return self.fit(X, y, sample_weight).transform(X)
