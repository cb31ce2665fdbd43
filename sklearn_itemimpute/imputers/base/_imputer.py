"""The contract that every item imputer keeps."""

from abc import ABCMeta, abstractmethod
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from sklearn_itemimpute._utils import (
    Fill,
    FloatArray,
    RandomState,
    Table,
    check_choice,
    draw_seed,
    listing,
    warn,
)
from sklearn_itemimpute.codebook import Codebook, check_codebook
from sklearn_itemimpute.imputers.base._checks import (
    require_one_score_per_cell,
    require_order,
    require_valid,
    warn_of_pairs_never_observed,
    warn_of_unmodelled_design,
)
from sklearn_itemimpute.imputers.base._info import MethodInfo, register_method
from sklearn_itemimpute.imputers.base._masking import N_DRAWS, choose_hidden, measure
from sklearn_itemimpute.imputers.base._uninformed import fixed_distributions
from sklearn_itemimpute.study import (
    Arrangement,
    PreparedStudy,
    StudyEncoder,
    StudyModel,
    warn_of_items_not_asked,
)
from sklearn_itemimpute.table import Cells, ScoreMatrix, validate_table, write_cells


class BaseItemImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator, metaclass=ABCMeta):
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
    fill : {"draw", "mode", "mean"}, default="draw"
        A random valid answer, the most probable one, or the unrounded expected score.
    random_state : int, RandomState, Generator or None, default=None
        Fixes the draws.

    Attributes
    ----------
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
        fill: Fill = "draw",
        random_state: RandomState = None,
    ) -> None:
        self.codebook = codebook
        self.fill = fill
        self.random_state = random_state

    def _check_parameters(self) -> None:
        """Raise if one of the method's own parameters is invalid."""

    def _fit_shared(self, data: ScoreMatrix) -> Any:
        """Check the data and do the deterministic work. The result is passed to :meth:`_fit`."""

    @abstractmethod
    def _fit(self, data: ScoreMatrix, shared: Any, rng: np.random.Generator) -> None:
        """Learn the parameters. Change neither ``data`` nor ``shared``: clones use them too."""

    def _before_impute(self, data: ScoreMatrix, rng: np.random.Generator) -> ScoreMatrix:
        """See all people before they are cut into blocks, to add covariates of their cluster."""
        return data

    @abstractmethod
    def _impute(self, block: ScoreMatrix, rng: np.random.Generator) -> list[FloatArray]:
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
        y : ignored

        Returns
        -------
        self
        """
        self._fit_all(self._start(X))
        return self

    def transform(self, X: Table) -> Table:
        """Fill the missing item cells from the fitted parameters and each row's own answers.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            Any rows with the columns seen in :meth:`fit`.

        Returns
        -------
        array or data frame of shape (n_people, n_columns)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        check_is_fitted(self)
        table = validate_table(self, X, reset=False)
        return write_cells(table, self._impute_cells(self._encoder.encode(table)))

    def fit_transform(self, X: Table, y: object = None) -> Table:
        """Return ``fit(X).transform(X)``, reading the table only once.

        Parameters
        ----------
        X : array or data frame of shape (n_people, n_columns)
            The answers, with missing values.
        y : ignored

        Returns
        -------
        array or data frame of shape (n_people, n_columns)
            A copy of ``X``, of the same kind, with its missing values imputed.
        """
        table = self._start(X)
        # The score matrix is freed before the copy is made.
        return write_cells(table, self._impute_cells(self._fit_all(table)))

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
        data = self._encoder.encode(validate_table(self, X, reset=False))
        masked = data.hide(choose_hidden(data) | data.missing)
        n_draws = N_DRAWS if self.fill == "draw" else 1
        impute = self._study.impute if self._study else self._impute_matrix
        draws = [impute(masked, self._generator(masked, stream)) for stream in range(n_draws)]
        return measure(metric, masked, masked.at_missing(data.scores), draws)

    @property
    def _keying(self) -> FloatArray:
        """-1 for each reverse-scored item and 1 for the others, for reported parameters."""
        return np.array([-1.0 if item.is_reversed else 1.0 for item in self._items])

    def _start(self, X: Table) -> Table:
        """Forget an earlier fit, and check the parameters and the table."""
        for name in [name for name in vars(self) if name.endswith("_") or name == "_seed"]:
            delattr(self, name)
        check_choice("fill", self.fill, ("draw", "mode", "mean"))
        self._check_parameters()
        return validate_table(self, X, reset=True)

    def _prepare(self, table: Table) -> tuple[ScoreMatrix, Any]:
        """Do the part of the fit that does not depend on ``random_state``."""
        self._encoder, data = StudyEncoder.learn(table, check_codebook(self.codebook))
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
        return data, PreparedStudy(self, *learnt)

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
            self._study = shared.finish(self, rng)
        self._seed = seed

    def _fit_all(self, table: Table) -> ScoreMatrix:
        data, shared = self._prepare(table)
        self._finish(data, shared)
        warn_unless_converged([self])
        return data

    def _generator(self, data: ScoreMatrix, stream: int = 0) -> np.random.Generator:
        checksum = data.checksum if self.fill == "draw" else 0
        return np.random.default_rng([self._seed, checksum, stream + 1])

    def _impute_cells(self, data: ScoreMatrix) -> list[Cells]:
        """Return the answers for a table's missing values, in the user's coding."""
        impute = self._study.impute if self._study else self._impute_matrix
        imputed = impute(data, self._generator(data))
        return self._encoder.decode(data, imputed, means=self.fill == "mean")

    def _impute_matrix(self, data: ScoreMatrix, rng: np.random.Generator) -> list[FloatArray]:
        """Run the method on one block of people after another, and check what it returns."""
        method, blocks = type(self).__name__, []
        for block in self._before_impute(data, rng).blocks():
            blocks.append(require_one_score_per_cell(self._impute(block, rng), block, method))
        imputed = [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
        for item, distribution in self._fixed.items():
            imputed[item] = distribution.fill(len(imputed[item]), self.fill, rng)
        require_valid(imputed, data, self.fill, method)
        return imputed

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_seed")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def models_of(imputer: Any) -> dict[str, Any]:
    """Return a fitted imputer's model of each group by its name, or else the imputer alone."""
    study = getattr(imputer, "_study", None)
    return study.imputers if isinstance(study, StudyModel) else {"": imputer}


def has_occasions(imputer: Any) -> bool:
    """Say whether a fitted imputer took a long table's rows as occasions."""
    study = getattr(imputer, "_study", None)
    return isinstance(study, StudyModel) and study.arrangement.occasions is not None


def warn_unless_converged(imputers: Sequence[BaseItemImputer]) -> None:
    """Give one warning for all the clones whose iteration stopped at ``max_iter``."""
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
            f" The data say little about {listing(names)}: leave out what few people answered, "
            "or list its scale in scales=."
        )
        remedy = (
            "Raise max_iter or tol, or regularise more." if where else "Raise shrinkage or n_iter."
        )
        warn(
            f"{type(stopped[0]).__name__} stopped{where} before it converged{count}. "
            f"{remedy}{slowest if names else ''}",
            ConvergenceWarning,
        )
