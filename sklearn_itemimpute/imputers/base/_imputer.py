"""The contract that every item imputer keeps."""

import copy
from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import (
    Fill,
    FillOption,
    FloatArray,
    RandomState,
    Table,
    check_choice,
    draw_seed,
    key_of,
    listing,
    warn,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook
from sklearn_itemimpute.design import Arrangement, StudyEncoder, warn_of_items_not_asked
from sklearn_itemimpute.engine import (
    N_DRAWS,
    Indicator,
    MethodInfo,
    PreparedStudy,
    RowGenerator,
    StudyModel,
    choose_hidden,
    fixed_distributions,
    measure,
    register_method,
    require_one_score_per_cell,
    require_order,
    require_valid,
    warn_of_collapsed_weights,
    warn_of_labels_without_means,
    warn_of_pairs_never_observed,
    warn_of_unmodelled_design,
    weighted_rows,
    without_analyses,
)
from sklearn_itemimpute.table import (
    Cells,
    ScoreMatrix,
    TableTransformer,
    append_columns,
    column_names,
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
    # The variables that had not converged, and whether each clone's trace has a limit of its own.
    _unsettled: Sequence[Hashable] = ()
    _bootstraps = False
    # How far the fit was drawn towards a factor model, from 0 to 1.
    _shrinkage = 0.0
    _effective_shrinkage = 0.0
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
            Its values are never used. Only ``fill="auto"`` asks whether there is one.

        Returns
        -------
        self
        """
        self._fit_all(self._start(self._in_memory(X), y))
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
        table = self._check_rows(X)
        return self._shape_output(self._complete_table(table, self._encoder.encode(table)), X)

    def fit_transform(self, X: Table, y: object = None) -> Table:
        """Return ``fit(X, y).transform(X)``, reading the table only once.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : array or None, default=None
            Its values are never used. Only ``fill="auto"`` asks whether there is one.

        Returns
        -------
        array or data frame of shape (n_people, n_columns + n_indicators)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        if self._is_lazy(X):
            return self.fit(X, y).transform(X)
        table = self._start(X, y)
        return self._shape_output(self._complete_table(table, self._fit_all(table)), X)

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
        return np.array([*names, *self._missing_indicator.names(names)], dtype=object)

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
        return -self._measure("rps", X)

    def _measure(self, metric: str, X: Table) -> float:
        check_is_fitted(self)
        data = self._encoder.encode(self._check_rows(self._in_memory(X)))
        masked = data.hide(choose_hidden(data) | data.missing)
        n_draws = N_DRAWS if self.fill_ == "draw" else 1
        draws = [self._impute_again(masked, (stream,)) for stream in range(n_draws)]
        return measure(metric, masked, masked.at_missing(data.scores), draws)

    def _impute_again(self, data: ScoreMatrix, purpose: tuple[Any, ...]) -> list[FloatArray]:
        """Return imputed scores, from random numbers that no imputation of the user's has."""
        method = self._resolved()
        impute = method._study.impute if method._study else method._impute_matrix
        return impute(data, key_of(self._seed, *purpose))

    @property
    def _keying(self) -> FloatArray:
        """-1 for each reverse-scored item and 1 for the others, for reported parameters."""
        return np.array([-1.0 if item.is_reversed else 1.0 for item in self._items])

    def _start(self, X: Table, y: object = None) -> Table:
        """Forget an earlier fit, and check the parameters and the table."""
        for name in [name for name in vars(self) if name.endswith("_") or name == "_seed"]:
            delattr(self, name)
        check_choice("fill", self.fill, ("auto", "draw", "mode", "mean"))
        if not isinstance(self.add_indicator, bool | np.bool_) and self.add_indicator != "scales":
            raise ValueError(
                f"add_indicator must be True, False or 'scales'; got {self.add_indicator!r}."
            )
        self._check_parameters()
        self.fill_: Fill = ("draw" if y is None else "mean") if self.fill == "auto" else self.fill
        self._gives_scores = self.fill == "auto" and y is not None
        return validate_table(self, X, reset=True)

    def _for_partition(self, number: int) -> Self:
        other = copy.copy(self)
        other._seed = key_of(self._seed, "partition", number)
        return other

    def _resolved(self) -> Any:
        """Return itself or, under ``fill="auto"``, a copy whose ``fill`` says what that came to.

        A method's own code then never meets "auto", and no parameter of the user's is changed.
        """
        if self.fill != "auto":
            return self
        resolved = copy.copy(self)
        resolved.fill = self.fill_
        return resolved

    def _prepare(self, table: Table, sample_weight: Any = None) -> tuple[ScoreMatrix, Any]:
        """Do the part of the fit that does not depend on ``random_state``."""
        table, weights = weighted_rows(table, sample_weight)
        book = check_codebook(self.codebook)
        if book.analyses and not self.info.analyses:
            book = without_analyses(book, table, type(self).__name__, warns=self.fill == "draw")
        self._encoder, data = StudyEncoder.learn(table, book, as_scores=self._gives_scores)
        self._missing_indicator = Indicator.learn(data, self._encoder, self.add_indicator)
        weight = self._encoder.layout.design.get("weight")
        self._optional_column = column_names(table)[weight[0]] if weight else None
        data = data if weights is None else replace(data, weights=weights)
        if self.fill == "mean":
            warn_of_labels_without_means(data)
        if not self.info.unordered_labels:
            require_order(data, type(self).__name__)
        warn_of_pairs_never_observed(data)
        if self.info.covariates != "ignored":
            warn_of_items_not_asked(data)
        self._study: StudyModel | None = None
        if data.study is None:
            return data, self._prepare_matrix(data)
        info, rules = self.info, self._encoder.skip_rules
        warn_of_unmodelled_design(data.study.design, info, type(self).__name__)
        learnt = Arrangement.learn(
            data, rules, clusters=info.clusters, weights=info.weights, occasions=info.occasions
        )
        return data, PreparedStudy(self, self._encoder, *learnt)

    def _prepare_matrix(self, data: ScoreMatrix) -> Any:
        self._items = data.items
        shared = self._fit_shared(data)
        self._fixed = fixed_distributions(data, constants=self._repeats_constant_items)
        return shared

    def _finish(self, data: ScoreMatrix, shared: Any) -> None:
        """Do the rest of the fit."""
        seed = draw_seed(self.random_state)
        # A point estimate is the same for every seed, even where a sampler computes it.
        rng = np.random.default_rng(seed if self.fill == "draw" else 0)
        if data.study is None:
            self._fit(data, shared, rng)
        else:
            self._study = shared.finish(self, data, seed, rng)
        self._seed = seed

    def _fit_all(self, table: Table, sample_weight: Any = None) -> ScoreMatrix:
        method = self._resolved()
        data, shared = method._prepare(table, sample_weight)
        method._finish(data, shared)
        self.__dict__.update(vars(method), fill=self.fill)
        warn_unless_converged([self])
        return data

    def _complete_table(self, table: Table, data: ScoreMatrix) -> Table:
        encoder, cells = self._encoder, self._impute_cells(data)
        answered = encoder.as_answered(table, data)
        added = self._missing_indicator.columns(table, answered)
        table = encoder.with_scores(encoder.without_unfilled_codes(table, data), answered)
        del data, answered  # The score matrix is freed before the copy is made.
        return append_columns(write_cells(table, cells), added)

    def _impute_cells(self, data: ScoreMatrix) -> list[Cells]:
        """Return the answers for a table's missing values, in the user's coding."""
        method, imputed = self._resolved(), [np.empty(0)] * len(data.items)
        if len(data):
            impute = method._study.impute if method._study else method._impute_matrix
            imputed = impute(data, self._seed)
        return self._encoder.decode(data, imputed, means=method.fill == "mean")

    def _impute_matrix(self, data: ScoreMatrix, seed: int) -> list[FloatArray]:
        """Run the method on one block of people after another, and check what it returns."""
        method, draws, blocks = type(self).__name__, self.fill == "draw", []
        if draws:
            data = data.cached("keyed", ScoreMatrix.with_keys) if data.keys is None else data
        seed *= draws
        for block in self._with_effects(data, seed).shared_blocks():
            rng = RowGenerator(block, seed)
            parts = [(block, self._impute(block, rng))]
            if draws and rng.was_used_in_order and len(block) > 1 and block.missing.any():
                rows = (
                    block.take(slice(x, x + 1)) for x in np.flatnonzero(block.missing.any(axis=1))
                )
                parts = [(row, self._impute(row, RowGenerator(row, seed))) for row in rows]
            blocks += [require_one_score_per_cell(found, part, method) for part, found in parts]
        imputed = (
            blocks[0] if len(blocks) == 1 else list(map(np.concatenate, zip(*blocks, strict=True)))
        )
        for item, distribution in self._fixed.items():
            rng = RowGenerator(data, key_of(seed, "fixed"))
            imputed[item] = distribution.fill(len(imputed[item]), self.fill, rng)
        require_valid(imputed, data, self.fill, method)
        return imputed

    def _with_effects(self, data: ScoreMatrix, seed: int) -> ScoreMatrix:
        return self._before_impute(data, RowGenerator(data, key_of(seed, "before")))

    def _skewed_items(self) -> list[int]:
        """Return the continuous items that the model transforms, which bends a linear relation."""
        return []

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_seed")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


class WeightedItemImputer(BaseItemImputer):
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
            Its values are never used. Only ``fill="auto"`` asks whether there is one.
        sample_weight : array of shape (n_people,), default=None
            How much each row counts in the fit; only their ratios matter. For a survey's weights
            in a pooled analysis, use the codebook's ``weight`` instead.

        Returns
        -------
        self
        """
        self._fit_all(self._start(self._in_memory(X, sample_weight), y), sample_weight)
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


def models_of(imputer: Any) -> dict[str, Any]:
    """Return a fitted imputer's model of each group by its name, or else the imputer alone."""
    study = getattr(imputer, "_study", None)
    return study.imputers if isinstance(study, StudyModel) else {"": imputer}


def has_occasions(imputer: Any) -> bool:
    """Say whether a fitted imputer took a long table's rows as occasions."""
    study = getattr(imputer, "_study", None)
    return isinstance(study, StudyModel) and study.arrangement.occasions is not None


def kept_analyses(imputer: Any) -> list[str]:
    """Return the formulas that a fitted imputer resamples its draws for."""
    study = getattr(imputer, "_study", None)
    analyses = study.analyses if isinstance(study, StudyModel) else []
    return [each.text for each in analyses if each.text]


def warn_unless_converged(imputers: Sequence[BaseItemImputer]) -> None:
    """Give one warning for all the clones that stopped at ``max_iter``, or of their completions."""
    warn_of_collapsed_weights([each._study for each in imputers if each._study])
    stopped = [
        each
        for each in imputers
        if not all(getattr(model, "converged_", True) for model in models_of(each).values())
    ]
    if stopped:
        count = f" in {len(stopped)} of {len(imputers)} imputations" if len(imputers) > 1 else ""
        where = f" at max_iter={stopped[0].max_iter}" if hasattr(stopped[0], "max_iter") else ""
        models = (model for each in stopped for model in models_of(each).values())
        names = dict.fromkeys(name for model in models for name in model._unsettled)
        slowest = (
            f" It was slowest for item {listing(names)}. Leave out items that few people "
            "answered, and check that scales= lists the others."
        )
        remedy = (
            "Raise max_iter or tol, or regularise more." if where else "Raise shrinkage or n_iter."
        )
        warn(
            f"{type(stopped[0]).__name__} stopped{where} before it converged{count}. "
            f"{remedy}{slowest if names else ''}",
            ConvergenceWarning,
        )
