"""The first step for one of our methods: read the table, check it, and do what needs no seed."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sklearn_itemimpute._utils import RandomState, Table, draw_seed
from sklearn_itemimpute.codebook import Codebook
from sklearn_itemimpute.design import StudyEncoder, warn_of_items_not_asked
from sklearn_itemimpute.engine._checks import (
    require_order,
    warn_of_labels_without_means,
    warn_of_pairs_never_observed,
    warn_of_unmodelled_design,
    weighted_rows,
    without_analyses,
)
from sklearn_itemimpute.engine._fit import MethodFit, ScoredTable, TableCoding
from sklearn_itemimpute.engine._indicator import Indicator
from sklearn_itemimpute.engine._matrix_model import PreparedMatrix
from sklearn_itemimpute.engine._method import Method, Seed
from sklearn_itemimpute.engine._prepared_study import PreparedStudy
from sklearn_itemimpute.engine._steps import Prepared
from sklearn_itemimpute.table import (
    ScoreMatrix,
    column_names,
    warn_of_passed_through,
    with_usable_items,
)


@dataclass(frozen=True, eq=False)
class PreparedTable(Prepared):
    """The scores of the rows that are learnt from, and the prepared models of them."""

    coding: TableCoding
    data: ScoreMatrix
    models: PreparedMatrix | PreparedStudy
    draws: bool

    def draw(self, random_states: Sequence[RandomState]) -> list[MethodFit]:
        """Return a fit per seed. Each depends on its own seed alone."""
        keys = [draw_seed(random_state) for random_state in random_states]
        # A point estimate is the same for every seed, even where a sampler computes it.
        seeds = [
            Seed(random_state, np.random.default_rng(key if self.draws else 0))
            for random_state, key in zip(random_states, keys, strict=True)
        ]
        if isinstance(self.models, PreparedMatrix):
            return [
                MethodFit(self.coding, model, study=None, seed=key)
                for model, key in zip(self.models.draw(seeds), keys, strict=True)
            ]
        fits = []
        for study, key, seed in zip(self.models.draw(seeds), keys, seeds, strict=True):
            if study.analyses:
                study = study.with_ratio(self.data, key, seed.rng)
            fits.append(MethodFit(self.coding, study.everyone.model, study, seed=key))
        return fits

    def encode_training(self, table: Table) -> ScoredTable:
        """Return the table that was prepared, as its fits read it."""
        if len(self.data) < len(table):  # Rows of weight 0 are not learnt from, but are imputed.
            return self.coding.encode(table)
        return ScoredTable(table, self.data, self.coding)


def prepare(
    method: Method,
    table: Table,
    codebook: Codebook,
    *,
    sample_weight: ArrayLike | None = None,
    add_indicator: bool | str = False,
    as_scores: bool = False,
) -> PreparedTable:
    """Do all that no seed affects. With ``as_scores``, ordered labels are imputed as scores."""
    table, weights = weighted_rows(table, sample_weight)
    codebook, passed_through = with_usable_items(codebook, table)
    warn_of_passed_through(table, passed_through)
    if codebook.analyses and not method.info.analyses:
        codebook = without_analyses(codebook, table, method.name, warns=method.fill == "draw")
    encoder, data = StudyEncoder.learn(table, codebook, as_scores=as_scores)
    indicator = Indicator.learn(data, encoder, add_indicator)
    coding = TableCoding(encoder, indicator, _weight_column(table, encoder), passed_through)
    if weights is not None:
        data = replace(data, weights=weights)
    _check_data(method, data)
    models: PreparedMatrix | PreparedStudy
    if data.study is None:
        models = PreparedMatrix.prepare(method, data)
    else:
        warn_of_unmodelled_design(data.study.design, method.info, method.name)
        models = PreparedStudy.prepare(method, encoder, data)
    return PreparedTable(coding, data, models, draws=method.fill == "draw")


def _weight_column(table: Table, encoder: StudyEncoder) -> Hashable | None:
    positions = encoder.layout.design.get("weight")
    return column_names(table)[positions[0]] if positions else None


def _check_data(method: Method, data: ScoreMatrix) -> None:
    if method.fill == "mean":
        warn_of_labels_without_means(data)
    if not method.info.unordered_labels:
        require_order(data, method.name)
    warn_of_pairs_never_observed(data)
    if method.info.covariates != "ignored":
        warn_of_items_not_asked(data)
