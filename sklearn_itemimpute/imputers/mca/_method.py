"""From a score matrix to MCA's indicators and axes, and from its memberships to answers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sklearn_itemimpute._utils import (
    BoolArray,
    Fill,
    FloatArray,
    IntArray,
    evenly_spaced_rows,
    listing,
    warn,
)
from sklearn_itemimpute.engine import (
    HIDDEN_FRACTION,
    Bins,
    Diagnostics,
    Model,
    PreparedMethod,
    RowGenerator,
    Seed,
)
from sklearn_itemimpute.imputers.mca._axes import Axes, Indicators, Settings, fit_axes
from sklearn_itemimpute.table import ScoreMatrix

# Bounds time and memory, and keeps the categories' numbers within 16 bits.
MAX_TOTAL_CATEGORIES = 4000
# An ordered column with more values is cut at its deciles, since its categories would be sparse.
_MAX_ORDERED_CATEGORIES = 20
_CANDIDATE_DIMENSIONS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40)
# These limit the time of n_components="auto". A small table is masked several times.
_ROWS_SEARCHED = 3000
_CELLS_SEARCHED = 30_000
_MAX_MASKS = 5


@dataclass(frozen=True, kw_only=True)
class MCAOptions:
    """The estimator's parameters, as the method uses them."""

    n_components: int | Literal["auto", "random"]
    regularize: bool
    is_bootstrapped: bool
    starts_at_random: bool
    max_iter: int
    tol: float


@dataclass(frozen=True, eq=False)
class _CategoryCoding:
    """Each variable's ``bins``, and which of them ``fit`` saw. Any other counts as missing."""

    bins: Sequence[Bins]
    is_seen: Sequence[BoolArray]

    @classmethod
    def learn(cls, data: ScoreMatrix) -> "_CategoryCoding":
        all_bins = []
        is_seen = []
        for variable, scores in zip(data.variables, data.columns, strict=True):
            bins = Bins.of(variable, scores, _MAX_ORDERED_CATEGORIES)
            codes = bins.codes(scores[~np.isnan(scores)])
            all_bins.append(bins)
            is_seen.append(np.bincount(codes, minlength=len(bins)) > 0)
        sizes = np.array([seen.sum() for seen in is_seen])
        if sizes.sum() > MAX_TOTAL_CATEGORIES:
            largest = listing(data.variables[index].name for index in np.argsort(-sizes)[:3])
            raise ValueError(
                f"The columns have {sizes.sum()} categories in all (most in {largest}), and MCA's "
                f"limit is {MAX_TOTAL_CATEGORIES}. Join rare categories, or use "
                "JointItemImputer."
            )
        return cls(all_bins, is_seen)

    def indicators(self, data: ScoreMatrix) -> Indicators:
        starts = np.cumsum([0, *(seen.sum() for seen in self.is_seen)])
        codes = np.empty((len(data), len(self.is_seen)), dtype=np.int16)
        for index, (scores, seen) in enumerate(zip(data.columns, self.is_seen, strict=True)):
            column_of_bin = np.where(seen, starts[index] + seen.cumsum() - 1, -1)
            codes[:, index] = np.append(column_of_bin, -1)[_codes(self.bins[index], scores)]
        return Indicators(codes, starts)


@dataclass(frozen=True, kw_only=True, eq=False)
class MCAModel(Model):
    """One imputation's axes."""

    coding: _CategoryCoding
    axes: Axes
    options: MCAOptions
    n_components: int
    n_iter: int
    converged: bool

    def impute(self, block: ScoreMatrix, fill: Fill, rng: RowGenerator) -> list[FloatArray]:
        """Return, for each item, the scores for its ``block.missing_rows``."""
        by_item = self._missing_memberships(block)
        return [
            bins.choose(memberships.clip(0), fill, rng)
            for bins, memberships in zip(self.coding.bins, by_item, strict=False)
        ]

    def memberships(self, block: ScoreMatrix) -> FloatArray:
        """Return the fuzzy indicator matrix of the items, in the user's keying."""
        by_item = []
        for item, fuzzy in enumerate(self._missing_memberships(block)):
            bins = self.coding.bins[item]
            one_hot = np.vstack([np.eye(len(bins)), np.full(len(bins), np.nan)])
            memberships = one_hot[_codes(bins, block.scores[:, item])]
            memberships[block.missing_rows[item]] = fuzzy
            by_item.append(memberships[:, ::-1] if block.items[item].is_reversed else memberships)
        return np.hstack(by_item)

    def diagnostics(self) -> Diagnostics:
        """Return how the fit went."""
        return Diagnostics(converged=self.converged, max_iter=self.options.max_iter)

    def attributes(self) -> dict[str, object]:
        """Return what the estimator shows of it."""
        return {
            "n_components_": self.n_components,
            "n_iter_": self.n_iter,
            "converged_": self.converged,
        }

    def _missing_memberships(self, block: ScoreMatrix) -> list[FloatArray]:
        """Return, per item, the memberships of its ``missing_rows`` in all its bins."""
        block = block.incomplete()
        indicators = self.coding.indicators(block)
        fuzzy = self.axes.memberships(indicators)
        by_item = []
        for index, rows in enumerate(block.missing_rows):
            seen = self.coding.is_seen[index]
            is_unknown = indicators.codes[:, index] < 0
            memberships = np.full((len(rows), len(seen)), 0.0 if seen.any() else 1 / len(seen))
            memberships[:, seen] = fuzzy[index][block.missing[is_unknown, index]]
            by_item.append(memberships)
        return by_item


@dataclass(frozen=True, eq=False)
class PreparedMCA(PreparedMethod):
    """The indicator matrix. ``n_components`` is None if each imputation draws its own."""

    coding: _CategoryCoding
    indicators: Indicators
    options: MCAOptions
    n_components: int | None
    most_components: int

    @classmethod
    def prepare(cls, data: ScoreMatrix, options: MCAOptions) -> "PreparedMCA":
        """Code the categories, and settle the number of dimensions."""
        coding = _CategoryCoding.learn(data)
        indicators = coding.indicators(data)
        # Regularising needs a discarded dimension from which to estimate the noise.
        n_discarded = 1 if options.regularize else 0
        most = max(indicators.rank - n_discarded, 0)
        n_components = None
        if options.n_components == "auto":
            sample = data.take(evenly_spaced_rows(len(data), _ROWS_SEARCHED))
            n_masks = int(np.clip(_CELLS_SEARCHED // sample.scores.size, 1, _MAX_MASKS))
            truth = coding.indicators(sample)
            n_components = _choose_dimensions(truth, n_masks, options.regularize, most)
        elif options.n_components != "random":
            n_components = min(options.n_components, most)
            if n_components < options.n_components:
                warn(
                    f"n_components={options.n_components} is more than these data allow, so "
                    f"{most} are used. Lower it, or use 'auto'."
                )
        return cls(coding, indicators, options, n_components, most)

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        """Return a model per seed."""
        return [self._fit(seed.rng) for seed in seeds]

    def attributes(self) -> dict[str, object]:
        """Return those of its models' attributes that no seed affects."""
        return {} if self.n_components is None else {"n_components_": self.n_components}

    def _fit(self, rng: np.random.Generator) -> MCAModel:
        options = self.options
        n_components = self.n_components
        if n_components is None:
            n_components = int(rng.integers(min(1, self.most_components), self.most_components + 1))
        n_people = len(self.indicators.codes)
        # Exponential weights are a bootstrap in which no category can vanish.
        weights = rng.exponential(size=n_people) if options.is_bootstrapped else np.ones(n_people)
        settings = Settings(n_components, options.regularize, options.max_iter, options.tol)
        axes, n_iter, converged = fit_axes(
            self.indicators, settings, weights, rng if options.starts_at_random else None
        )
        return MCAModel(
            coding=self.coding,
            axes=axes,
            options=options,
            n_components=n_components,
            n_iter=n_iter,
            converged=converged,
        )


def _codes(bins: Bins, scores: FloatArray) -> IntArray:
    """Return each score's bin, or -1 if it is NaN."""
    return np.where(np.isnan(scores), -1, bins.codes(np.nan_to_num(scores)))


def _choose_dimensions(truth: Indicators, n_masks: int, regularize: bool, most: int) -> int:
    """Return the number of dimensions with the lowest Brier score on hidden answers."""
    masks = np.random.default_rng(0).random((n_masks, *truth.codes.shape)) < HIDDEN_FRACTION
    best = min(1, most)
    lowest_error = np.inf
    n_worse = 0
    for count in _CANDIDATE_DIMENSIONS:
        if count >= truth.rank or n_worse == 2:
            break
        settings = Settings(count, regularize, max_iter=30, tol=1e-3)
        error = sum(_brier_score(truth, mask, settings) for mask in masks)
        if error < lowest_error:
            best = count
            lowest_error = error
            n_worse = 0
        else:
            n_worse += 1
    return best


def _brier_score(truth: Indicators, hide: BoolArray, settings: Settings) -> float:
    masked = Indicators(np.where(hide, np.int16(-1), truth.codes), truth.starts)
    axes, _, _ = fit_axes(masked, settings, np.ones(len(hide)))
    total = 0.0
    for variable, memberships in enumerate(axes.memberships(masked)):
        codes = truth.codes[masked.codes[:, variable] < 0, variable]
        weights = memberships[codes >= 0].clip(1e-12)
        answers = codes[codes >= 0]
        errors = weights / weights.sum(axis=1, keepdims=True)
        errors[np.arange(len(answers)), answers - truth.starts[variable]] -= 1
        total += np.sum(errors**2)
    return total
