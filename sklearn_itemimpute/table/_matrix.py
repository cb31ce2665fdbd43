"""The numeric view of a table that every method works on."""

import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from sklearn_itemimpute._utils import (
    CACHED_CELLS_PER_ROW,
    BoolArray,
    FloatArray,
    IntArray,
    combine,
    hash_rows,
    listing,
    pack_columns,
    row_blocks,
    tell_apart,
)
from sklearn_itemimpute.table._study import Study
from sklearn_itemimpute.table._variable import Variable

Result = TypeVar("Result")

# 16 MiB of floats.
_FEW_CELLS = 2**21
_OPTIONAL_ROW_FIELDS = (
    "clusters",
    "times",
    "weights",
    "keys",
    "cluster_keys",
    "follow_up_evidence",
)


@dataclass(frozen=True, eq=False)
class ScoreMatrix:
    """Item scores, all keyed in one direction, and covariates.

    This is all that a method sees of a table. The arrays are read-only, since clones share them.

    Attributes
    ----------
    scores : ndarray of shape (n_people, n_items)
        NaN wherever there is no usable answer.
    missing : ndarray of shape (n_people, n_items)
        The cells to fill. Not-applicable cells are NaN in ``scores`` but false here.
    covariate_scores : ndarray of shape (n_people, n_covariates)
        NaN where unknown.
    items, covariates : tuple of Variable
        One per column of ``scores`` and ``covariate_scores``.
    scales : dict
        The columns of ``scores`` in each scale.
    clusters : ndarray of shape (n_people,) or None
        Each person's cluster, for a method that declares ``clusters``. One keeps its number
        from ``fit`` to ``transform``.
    times : ndarray of shape (n_people,) or None
        For a method that declares ``occasions``, if there are many waves. Each row is then an
        occasion, with its time in steps here, and its person in ``clusters``.
    missing_rows : list of ndarray
        For each item, the rows to fill.

    See Also
    --------
    Variable : Describes one column.
    sklearn_itemimpute.BaseItemImputer : Builds the matrix, and passes it to a method.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_itemimpute import RandomImputer
    >>> class Inspector(RandomImputer):
    ...     def _fit_shared(self, data):
    ...         print(data.scores.shape, [rows.tolist() for rows in data.missing_rows])
    >>> _ = Inspector().fit([[1, 2], [2, np.nan], [3, 3]])
    (3, 2) [[], [1]]
    """

    scores: FloatArray
    missing: BoolArray
    covariate_scores: FloatArray
    items: tuple[Variable, ...]
    covariates: tuple[Variable, ...]
    scales: dict[Any, IntArray]
    # The columns that have been warned of as an ID or as holding a stray code.
    suspects: tuple[Hashable, ...] = ()
    clusters: IntArray | None = None
    times: FloatArray | None = None
    # For a method whose ``fit`` takes ``sample_weight``. Their mean is 1.
    weights: FloatArray | None = None
    # What each row's random numbers depend on, and those of its cluster.
    keys: IntArray | None = None
    cluster_keys: IntArray | None = None
    # Draws for inference must. A prediction must not, or it would depend on the other rows.
    tells_identical_rows_apart: bool = True
    # What each follow-up item says about its missing filter questions; see ``design/_skip_rules``.
    follow_up_evidence: IntArray | None = None
    # The rows' design, which ``design/`` reads. No method sees it, and ``take`` drops it.
    study: Study | None = None
    # For one group of a study: the people of all groups, and their groups, to borrow from.
    all_groups: "tuple[ScoreMatrix, IntArray] | None" = None
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        for array in (self.scores, self.missing, self.covariate_scores):
            array.flags.writeable = False

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def missing_rows(self) -> list[IntArray]:
        """For each item, the rows to fill."""
        return self.cached("rows", lambda data: [column.nonzero()[0] for column in data.missing.T])

    @cached_property
    def answer_counts(self) -> IntArray:
        """For each item, the number of answers."""
        return np.array([np.count_nonzero(~np.isnan(column)) for column in self.scores.T])

    @property
    def variables(self) -> tuple[Variable, ...]:
        """The items, then the covariates."""
        return self.items + self.covariates

    @property
    def columns(self) -> list[FloatArray]:
        """The scores of each of ``variables``."""
        return [*self.scores.T, *self.covariate_scores.T]

    def cached(
        self, key: Hashable, compute: Callable[["ScoreMatrix"], Result], *, once: bool = False
    ) -> Result:
        """Return ``compute(self)``, done once for all clones that share this matrix and key.

        A result that is needed only ``once`` more is forgotten.
        """
        if key not in self._cache:
            self._cache[key] = compute(self)
        return self._cache.pop(key) if once else self._cache[key]

    def take(self, rows: slice | IntArray) -> "ScoreMatrix":
        """Return the matrix of some people."""
        if isinstance(rows, slice) and rows.indices(len(self)) == (0, len(self), 1):
            return self
        per_row = {}
        for name in _OPTIONAL_ROW_FIELDS:
            values = getattr(self, name)
            if values is not None:
                per_row[name] = values[rows]
        return replace(
            self,
            scores=take_rows(self.scores, rows),
            missing=take_rows(self.missing, rows),
            covariate_scores=take_rows(self.covariate_scores, rows),
            study=None,
            all_groups=None,
            **per_row,
        )

    def with_keys(self, labels: IntArray | None = None) -> "ScoreMatrix":
        """Return the matrix with a key per row: of its values, and its rank among identical rows.

        ``labels`` are hashes of anything else that tells rows apart.
        """
        if self.keys is not None:
            return self
        keys = np.zeros(len(self), dtype=np.uint64) if labels is None else labels.copy()
        for rows in row_blocks(len(self), CACHED_CELLS_PER_ROW):
            block = self.take(rows)
            keys[rows] = hash_rows([*block.columns, *pack_columns(block.missing)], keys[rows])
        # Otherwise each row gets the key that it would have alone.
        keys = tell_apart(keys) if self.tells_identical_rows_apart else combine(keys, 0)
        keyed = replace(self, keys=keys)
        keyed.cached("rows", lambda _: self.missing_rows)
        return keyed

    def with_covariates(self, variables: Sequence[Variable], scores: FloatArray) -> "ScoreMatrix":
        """Return the matrix with further covariates after its own."""
        return replace(
            self,
            covariates=(*self.covariates, *variables),
            covariate_scores=np.vstack([self.covariate_scores.T, scores.T]).T,
        )

    def incomplete(self) -> "ScoreMatrix":
        """Return the matrix of the people who have a cell to fill."""
        return self.take(np.flatnonzero(self.missing.any(axis=1)))

    def select(self, items: IntArray) -> "ScoreMatrix":
        """Return the matrix of some items. Its ``scales`` are not to be used."""
        if np.array_equal(items, np.arange(len(self.items))):
            return self
        # A slice avoids a copy of what may be the whole matrix.
        columns = slice(items[0], items[-1] + 1) if np.all(np.diff(items) == 1) else items
        return replace(
            self,
            scores=self.scores.T[columns].T,
            missing=self.missing.T[columns].T,
            items=tuple(self.items[item] for item in items),
            scales={},
        )

    def blocks(self) -> Iterator["ScoreMatrix"]:
        """Yield consecutive blocks of people, passing on ``missing_rows`` if it is known."""
        for rows in row_blocks(len(self), len(self.variables)):
            block = self.take(rows)
            if "rows" in self._cache:
                block.cached("rows", partial(_cut_rows, self.missing_rows, rows))
            yield block

    def shared_blocks(self) -> Iterable["ScoreMatrix"]:
        """Return the ``blocks``. A few are kept, so that clones share what they cache in them."""
        if self.scores.size < _FEW_CELLS:
            n_blocks = len(list(row_blocks(len(self), len(self.variables))))
            if n_blocks > 1:
                return self.cached("blocks", lambda data: list(data.blocks()))
        return self.blocks()

    def hide(self, cells: BoolArray) -> "ScoreMatrix":
        """Return a copy in which these cells are the ones to fill."""
        scores = self.scores.copy(order="F")
        scores[cells] = np.nan
        return replace(self, scores=scores, missing=np.asfortranarray(cells))

    def at_missing(self, matrix: FloatArray) -> list[FloatArray]:
        """Pick, item by item, the cells to fill from a matrix shaped like ``scores``."""
        return [matrix[rows, item] for item, rows in enumerate(self.missing_rows)]

    def completed(self, filled: list[FloatArray]) -> FloatArray:
        """Return a copy of the scores with these values, given item by item, filled in."""
        scores = self.scores.copy(order="F")
        for column, rows, values in zip(scores.T, self.missing_rows, filled, strict=True):
            column[rows] = values
        return scores

    @cached_property
    def checksum(self) -> int:
        """A quick hash of the scores, the covariates and the missing-data pattern."""
        bit_sums = np.array([column.view(np.uint64).sum() for column in self.columns])
        missing_pattern = np.packbits(self.missing.T)
        return zlib.crc32(missing_pattern.data, zlib.crc32(bit_sums.data))


def _cut_rows(missing_rows: list[IntArray], block: slice, _: ScoreMatrix) -> list[IntArray]:
    """Return each item's missing rows that lie in a block, counted from the block's start."""
    in_block = []
    for rows in missing_rows:
        start, stop = rows.searchsorted([block.start, block.stop])
        in_block.append(rows[start:stop] - block.start)
    return in_block


def take_rows(matrix: np.ndarray, rows: slice | IntArray) -> np.ndarray:
    """Select rows of a column-major matrix, keeping it column-major."""
    return matrix[rows] if isinstance(rows, slice) else matrix.T.take(rows, axis=1).T


def item_names(data: ScoreMatrix, items: set[int]) -> str:
    """Quote some of the items for a message."""
    return listing((data.items[item].name for item in sorted(items)), limit=40)
