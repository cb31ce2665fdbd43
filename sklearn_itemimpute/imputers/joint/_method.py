"""The joint model as one of the engine's methods: its estimate, and each imputation's draw."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from sklearn_itemimpute._numerics import NormalModel, ShrunkenFit, not_converged_columns
from sklearn_itemimpute._utils import Fill
from sklearn_itemimpute.codebook import UNNAMED_SCALE
from sklearn_itemimpute.design import warn_of_too_few_answers
from sklearn_itemimpute.engine import Diagnostics, Model, PreparedMethod, Seed, keying_signs
from sklearn_itemimpute.imputers.joint._continuous import Curve
from sklearn_itemimpute.imputers.joint._imputing import (
    JointDescription,
    JointModel,
    ModelColumns,
    ParametersAndEffects,
)
from sklearn_itemimpute.imputers.joint._layout import (
    TermLayout,
    skippable_items,
    with_skip_indicators,
)
from sklearn_itemimpute.imputers.joint._model import Posterior
from sklearn_itemimpute.imputers.joint._parameters import Parameters
from sklearn_itemimpute.imputers.joint._score_moments import ScoreMoments
from sklearn_itemimpute.imputers.joint._terms import Continuous
from sklearn_itemimpute.table import ScoreMatrix, to_user_keying


@dataclass(frozen=True, kw_only=True, eq=False)
class PreparedJoint(PreparedMethod):
    """The ``posterior`` of the parameters, which is None if no item varies."""

    columns: ModelColumns
    posterior: Posterior | None
    description: JointDescription
    n_iter: int
    fill: Fill

    @classmethod
    def prepare(
        cls,
        data: ScoreMatrix,
        *,
        shrinkage: float | None,
        response_style: bool,
        n_iter: int,
        fill: Fill,
    ) -> "PreparedJoint":
        """Lay out the columns, and fit the normal models and the logits."""
        skippable = skippable_items(data)
        data = with_skip_indicators(data, skippable)
        layout = TermLayout.learn(data)
        only_scores = np.nan_to_num(np.fmin.reduce(data.scores))
        columns = ModelColumns(layout, layout, skippable, only_scores)
        moments = ScoreMoments(data, layout.variable_of_column)
        posterior = None
        if layout.n_item_terms:
            posterior = Posterior.estimate(
                layout,
                data,
                moments,
                shrinkage,
                columns.encode,
                for_draws=fill == "draw",
                response_style=response_style,
            )
            columns = replace(columns, with_effects=posterior.layout)
            shrinkage = posterior.single.shrinkage.amount
            if fill == "draw":
                warn_of_too_few_answers(data, posterior.single.shrinkage.n_predictors)
        description = _describe(data, layout, moments, posterior, shrinkage or 0.0)
        return cls(
            columns=columns, posterior=posterior, description=description, n_iter=n_iter, fill=fill
        )

    def draw(self, seeds: Sequence[Seed]) -> list[Model]:
        """Return a model per seed."""
        posterior = self.posterior
        if posterior is None:
            return [self._model(None, None)] * len(seeds)
        if self.fill != "draw":
            estimated, _ = posterior.estimate_in_use
            return [self._model(posterior.fit.point(), estimated)] * len(seeds)
        rngs = [seed.rng for seed in seeds]
        return [
            self._model(joint, posterior.draw_logits(joint.normal, rng))
            for joint, rng in zip(posterior.fit.draw(self.n_iter, rngs), rngs, strict=True)
        ]

    def attributes(self) -> dict[str, object]:
        """Return those of its models' attributes that no seed affects."""
        return self.description.attributes()

    def skewed_items(self) -> list[int]:
        """Return the continuous items that go through their quantiles, or have a point mass."""
        continuous = [term for term in self.columns.observed.terms if isinstance(term, Continuous)]
        return [
            term.index
            for term in continuous
            if isinstance(term.shape, Curve) or term.point_mass is not None
        ]

    def _model(self, joint: NormalModel | None, parameters: Parameters | None) -> JointModel:
        trace = np.zeros((self.n_iter, len(self.description.trace_names)))
        posterior = self.posterior
        drawn = None
        estimated = None
        slowest: list[Hashable] = []
        if posterior and joint and parameters:
            estimated = ParametersAndEffects(*posterior.estimate_in_use)
            drawn = ParametersAndEffects(parameters, joint.effects)
            n_columns = len(self.columns.observed.term_of_column)
            trace[:] = joint.last_steps(self.n_iter, n_columns).reshape(self.n_iter, -1)
            slowest = self._slowest_items(posterior.single, joint)
        diagnostics = Diagnostics(
            converged=not slowest,
            slowest_items=slowest,
            shrinkage=self.description.shrinkage,
            effective_shrinkage=posterior.effective_shrinkage if posterior else 0.0,
            trace=trace,
            trace_names=self.description.trace_names,
            is_bootstrapped=True,
        )
        return JointModel(self.columns, drawn, estimated, self.description, diagnostics)

    def _slowest_items(self, estimate: ShrunkenFit, joint: NormalModel) -> list[Hashable]:
        """Return the variables that had not converged, in the estimate or in the draw."""
        layout = self.columns.observed
        columns = [*not_converged_columns(estimate.sample, estimate.em), *joint.not_converged]
        return [layout.terms[term].variable.name for term in layout.term_of_column[columns]]


def _describe(
    data: ScoreMatrix,
    layout: TermLayout,
    moments: ScoreMoments,
    posterior: Posterior | None,
    shrinkage: float,
) -> JointDescription:
    fit = posterior.single if posterior else None
    means, covariance = moments.under(fit)
    signs = keying_signs(data.items)
    columns = layout.column_names()
    return JointDescription(
        item_names=[item.name for item in data.items],
        scales=_scales_in_use(data, layout, fit),
        mean=to_user_keying(data.items, means),
        covariance=covariance * np.outer(signs, signs),
        shrinkage=shrinkage,
        trace_names=[f"{moment} of {name}" for moment in ("mean", "variance") for name in columns],
    )


def _scales_in_use(
    data: ScoreMatrix, layout: TermLayout, fit: ShrunkenFit | None
) -> dict[Hashable, list[Hashable]]:
    """Return the items of the codebook's scales, then of the sums found among the rest."""
    names = [item.name for item in data.items]
    named = {name: items for name, items in data.scales.items() if name != UNNAMED_SCALE}
    scales = {name: [names[item] for item in items] for name, items in named.items()}
    if fit is None:
        return scales
    in_scales = {item for items in named.values() for item in items}
    variables, first_columns = np.unique(layout.variable_of_column, return_index=True)
    by_sum: dict[int, list[Hashable]] = {}
    for variable, column in zip(variables, first_columns, strict=True):
        if variable < len(names) and variable not in in_scales:
            by_sum.setdefault(fit.shrinkage.sums.of_column[column], []).append(names[variable])
    free_names = (f"group {number}" for number in count(1) if f"group {number}" not in named)
    return scales | dict(zip(free_names, by_sum.values(), strict=False))
