"""The contract that every item imputer keeps."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Collection, Hashable
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import Fill, FillOption, FloatArray, RandomState, Table, check_choice
from sklearn_itemimpute.codebook import Codebook, check_codebook
from sklearn_itemimpute.engine import (
    N_DRAWS,
    Method,
    MethodFit,
    MethodInfo,
    Model,
    PreparedTable,
    RowGenerator,
    ScoredTable,
    prepare,
    register_method,
    warn_unless_converged,
)
from sklearn_itemimpute.imputers.base._hooks import HookMethod, HookModel
from sklearn_itemimpute.table import (
    ScoreMatrix,
    TableTransformer,
    append_columns,
    read_rows,
    validate_table,
    write_cells,
)


class BaseItemImputer(TableTransformer, metaclass=ABCMeta):
    """The class to extend for a new imputation method.

    It validates, encodes, seeds and restores tables, and leaves a method only its mathematics.
    A method sets ``info``, implements :meth:`_fit` and :meth:`_impute`, and may implement
    :meth:`_check_parameters`, :meth:`_fit_shared` and :meth:`_before_impute`. Users never call
    these five, but they are part of the public interface. Groups, waves, skip rules, bounds and
    derived columns need nothing of a method: it sees one group at a time, with a row per person.

    Parameters
    ----------
    codebook : Codebook, default=None
        The questionnaire. By default every column is an item.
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
    fill_ : {"draw", "mode", "mean"}
        What ``fill`` came to.
    passed_through_ : dict of {column: str}
        The columns that could not be modelled, such as IDs, dates and free text, each with the
        reason. They come back unchanged. Empty if the codebook names the items or the scales.
    info : MethodInfo
        What the method can do, and how to cite it.

    See Also
    --------
    MethodInfo : What a method declares about itself.
    sklearn_itemimpute.evaluation.check_imputer : Tests a new method against the contract.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import BaseItemImputer
    >>> from sklearn_itemimpute.imputers import from_normal
    >>> class ItemMeanImputer(BaseItemImputer):
    ...     def _fit(self, data, shared, rng):
    ...         self.means_ = np.nanmean(data.scores, axis=0)
    ...
    ...     def _impute(self, block, rng):
    ...         return [
    ...             from_normal(item, np.full(len(rows), mean), 1.0, self.fill, rng)
    ...             for item, rows, mean in zip(block.items, block.missing_rows, self.means_)
    ...         ]
    >>> ItemMeanImputer(fill="mean").fit_transform([[1], [4], [np.nan]]).ravel()
    array([1. , 4. , 2.5])
    """

    info: ClassVar[MethodInfo] = MethodInfo(name="", description="a method of our own")
    _repeats_constant_items: ClassVar[bool] = True
    passed_through_: dict[Hashable, str]
    _engine_fit: MethodFit
    # If the imputer is one of ours or extends one: the model of everyone, and its skewed items.
    _built_in_model: Model | None = None
    _built_in_skewed_items: Collection[int] = ()
    # For a method whose own __init__ does not know this parameter.
    add_indicator: bool | str = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "info" in vars(cls):
            register_method(cls)
        elif {"_fit", "_impute"} & vars(cls).keys():
            # A subclass that changes the method must not inherit its parent's citation.
            uncited: Any = {"name": "", "description": cls.__name__, "references": ()}
            cls.info = replace(cls.info, **uncited, releases_gil=False)

    def __init__(
        self,
        codebook: Codebook | None = None,
        *,
        fill: FillOption = "draw",
        add_indicator: bool | Literal["scales"] = False,
        random_state: RandomState = None,
    ) -> None:
        self.codebook = codebook
        self.fill: Any = fill
        self.add_indicator = add_indicator
        self.random_state = random_state

    def _check_parameters(self) -> None:
        """Raise if one of the method's own parameters is invalid."""

    def _fit_shared(self, data: ScoreMatrix) -> Any:
        """Check the data and do the deterministic work. The result is passed to :meth:`_fit`."""

    @abstractmethod
    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None:
        """Learn the parameters. Change neither ``data`` nor ``shared``: clones use them too."""

    def _before_impute(self, data: ScoreMatrix, rng: RowGenerator) -> ScoreMatrix:
        """See all people before they are cut into blocks, to add covariates of their cluster."""
        return data

    @abstractmethod
    def _impute(self, block: ScoreMatrix, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``.

        ``block`` holds some of the people. The scores must be valid answers, unless ``fill`` is
        ``"mean"`` and the item ``has_mean``. Use no other random numbers than ``rng``'s.
        """

    def fit(self, X: Table, y: object = None) -> Self:
        """Learn the item and population parameters.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
            Its values are never used. If there is one, the imputer serves a prediction:
            ``fill="auto"`` gives means, and this table fixes the dtypes that come out.

        Returns
        -------
        self
        """
        fit_table(self, self._start(self._in_memory(X), y), y)
        return self

    def transform(self, X: Table) -> Table:
        """Fill the missing item cells from the fitted parameters and each row's own answers.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        array or data frame of shape (n_people, n_columns + n_indicators)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        check_is_fitted(self)
        if self._is_lazy(X):
            return self._lazily(X)
        return self._shape_output(self._complete_table(encode_rows(self, X)), X)

    def fit_transform(self, X: Table, y: object = None) -> Table:
        """Return ``fit(X, y).transform(X)``, reading the table only once.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
            Its values are never used. If there is one, the imputer serves a prediction:
            ``fill="auto"`` gives means, and this table fixes the dtypes that come out.

        Returns
        -------
        array or data frame of shape (n_people, n_columns + n_indicators)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        if self._is_lazy(X):
            return self.fit(X, y).transform(X)
        table = self._start(X, y)
        completed = self._complete_table(fit_table(self, table, y).encode_training(table))
        return self._shape_output(completed, X)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns, then those of any indicators.

        Parameters
        ----------
        input_features : array of str, default=None
            The input's column names, if :meth:`fit` saw none.

        Returns
        -------
        ndarray of str
        """
        names = super().get_feature_names_out(input_features)
        if not self.__sklearn_is_fitted__():  # A hook is asking, during the fit.
            return names
        return np.array([*names, *self._engine_fit.indicator_names(names)], dtype=object)

    def score(self, X: Table, y: object = None) -> float:
        """Hide 15% of the answers, and return minus the ranked probability score of their draws.

        The same cells are hidden for every imputer. Score rows that :meth:`fit` has not seen,
        as cross-validation does: on the others, a flexible model looks better than it is.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.
        y : ignored

        Returns
        -------
        float
            At most 0; higher is better. Unless ``fill="draw"``, minus the mean absolute error.
        """
        return -own_masked_loss(self, "rps", X)

    def _start(self, X: Table, y: object = None) -> Table:
        """Forget an earlier fit, and check the parameters and the table."""
        for name in list(vars(self)):
            if name.endswith("_") or name in ("_engine_fit", "_built_in_model", "_fixed_columns"):
                delattr(self, name)
        check_choice("fill", self.fill, ("auto", "draw", "mode", "mean"))
        if not isinstance(self.add_indicator, bool | np.bool_) and self.add_indicator != "scales":
            raise ValueError(
                f"add_indicator must be True, False or 'scales'; got {self.add_indicator!r}."
            )
        self._check_parameters()
        self.fill_: Fill = self.fill
        if self.fill == "auto":
            self.fill_ = "draw" if y is None else "mean"
        return validate_table(self, X, reset=True)

    def _as_engine_method(self, *, has_one_seed: bool) -> Method:
        return HookMethod(
            name=type(self).__name__,
            info=self.info,
            fill=self.fill_,
            repeats_constant_items=self._repeats_constant_items,
            estimator=self,
            has_one_seed=has_one_seed,
        )

    def _complete_table(self, encoded: ScoredTable) -> Table:
        fixed = self._fixed_columns
        fit = fit_of_imputer(self)
        if fixed and fit.fill == "draw":
            encoded = encoded.for_prediction()
        (cells,) = encoded.impute([fit])
        indicators = encoded.indicators()
        table = encoded.table_to_fill()
        del encoded  # The score matrix is freed before the copy is made.
        completed = append_columns(write_cells(table, cells), indicators)
        return fixed.cast(completed) if fixed else completed

    def _for_partition(self, number: int) -> Self:
        if self._fixed_columns:  # A prediction does not depend on its row's partition.
            return self
        other = copy.copy(self)
        reseed(other, "partition", number)
        return other

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_engine_fit")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def fit_table(
    imputer: BaseItemImputer, table: Table, y: object, sample_weight: Any = None
) -> PreparedTable:
    """Take the engine's first two steps with the imputer's own seed, and keep the fit."""
    prepared = _prepare(imputer, table, sample_weight, has_one_seed=True)
    (fit,) = prepared.draw([imputer.random_state])
    _keep_fit(imputer, fit)
    if y is not None:
        imputer._fixed_columns = fit.fix_columns(table)
    warn_unless_converged([fit])
    return prepared


def prepare_imputer(template: BaseItemImputer, table: Table, sample_weight: Any) -> PreparedTable:
    """Take the engine's first step with an imputer, which becomes the template of its clones."""
    return _prepare(template, template._start(table), sample_weight, has_one_seed=False)


def fitted_clone(template: BaseItemImputer, fit: MethodFit, seed: int) -> BaseItemImputer:
    """Return the imputer that holds one fit of a prepared template."""
    fitted = copy.copy(template)
    fitted.random_state = seed
    _keep_fit(fitted, fit)
    return fitted


def fit_of_imputer(imputer: BaseItemImputer) -> MethodFit:
    """Return the fit that an imputer holds.

    Without a study's design, it follows what the user has set since: ``fill``, and the state that
    the hooks of their own method read.
    """
    check_is_fitted(imputer)
    fit = imputer._engine_fit
    if fit.study is not None:
        return fit
    model = HookModel(imputer) if isinstance(fit.everyone.model, HookModel) else fit.everyone.model
    fill = imputer.fill_ if imputer.fill == "auto" else imputer.fill
    return replace(fit, everyone=replace(fit.everyone, model=model, fill=fill))


def encode_rows(imputer: BaseItemImputer, X: Table) -> ScoredTable:
    """Check new rows, and read them as a fitted imputer does."""
    check_is_fitted(imputer)
    return imputer._engine_fit.encode(read_rows(imputer, X))


def reseed(imputer: BaseItemImputer, *purpose: Hashable) -> None:
    """Give a fitted imputer other random numbers, with the same parameters."""
    imputer._engine_fit = imputer._engine_fit.reseeded(*purpose)


def _prepare(
    imputer: BaseItemImputer, table: Table, sample_weight: Any, *, has_one_seed: bool
) -> PreparedTable:
    return prepare(
        imputer._as_engine_method(has_one_seed=has_one_seed),
        table,
        check_codebook(imputer.codebook),
        sample_weight=sample_weight,
        add_indicator=imputer.add_indicator,
        as_scores=imputer.fill == "auto" and imputer.fill_ == "mean",
    )


def _keep_fit(imputer: BaseItemImputer, fit: MethodFit) -> None:
    model = fit.everyone.model
    imputer.__dict__.update(model.attributes())
    if not isinstance(model, HookModel):
        imputer._built_in_model = model
    imputer.passed_through_ = fit.passed_through
    imputer._optional_column = fit.optional_column
    imputer._engine_fit = fit


def own_masked_loss(imputer: BaseItemImputer, metric: str, X: Table) -> float:
    """Hide some of a table's scores, and measure how well an imputer recovers them."""
    fit = fit_of_imputer(imputer)
    n_draws = N_DRAWS if fit.fill == "draw" else 1
    fits = [fit.reseeded(number) for number in range(n_draws)]
    return encode_rows(imputer, imputer._in_memory(X)).masked_loss(fits, metric)
