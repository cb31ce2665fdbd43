"""Everything that a report has to say, before any of it is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from sklearn_itemimpute._utils import TabularResult, captured_warnings
from sklearn_itemimpute.guessing import Guess
from sklearn_itemimpute.inference import PooledCFA, PooledEstimate
from sklearn_itemimpute.multiple import Chains, Imputations, ImputedStudy, study_of
from sklearn_itemimpute.report._analyses import PooledAnalysis, run_analyses
from sklearn_itemimpute.report._comparisons import (
    Comparisons,
    Result,
    compare_scales,
    given_results,
    single_outcomes,
)
from sklearn_itemimpute.report._factor_model import fit_factor_model
from sklearn_itemimpute.report._fit import ScaleFit, check_fit
from sklearn_itemimpute.report._scales import ScaleTable, pool_scales
from sklearn_itemimpute.report._waves import read_groups_and_waves
from sklearn_itemimpute.table import Design, ScoreMatrix

# With fewer, the highest of many R-hats is often high by chance.
_FEWEST_CHAINS = 5
_FEWEST_SWEEPS = 20


@dataclass(frozen=True)
class Findings:
    """The results and checks of some imputations.

    Attributes
    ----------
    data : ScoreMatrix
        The observed scores.
    results_are_given : bool
        Whether the ``results`` are the user's own, and not the report's comparisons.
    factor_model : PooledCFA, str or None
        The model, or why it could not be fitted. None if it was not tried.
    warnings : list of str
        Those of reading, imputing and pooling.
    """

    imputations: Imputations
    study: ImputedStudy
    data: ScoreMatrix
    design: Design
    scales: ScaleTable | None
    comparisons: Comparisons
    results_are_given: bool
    analyses: Sequence[PooledAnalysis]
    fit: ScaleFit | None
    factor_model: PooledCFA | str | None
    guess: Guess | None
    warnings: list[str]

    @classmethod
    def collect(
        cls,
        imputations: Imputations,
        *,
        results: Mapping[str, TabularResult] | None = None,
        guess: Guess | None = None,
        cautions: Sequence[str] = (),
        scales: ScaleTable | None = None,
        analyses: Sequence[PooledAnalysis] | None = None,
    ) -> "Findings":
        """Pool the results and run the checks. ``scales`` and ``analyses`` may be given ready."""
        study = study_of(imputations)
        design = read_groups_and_waves(imputations.original, imputations.codebook)
        with captured_warnings(quietly=True) as pooling_warnings:
            _, data = study.observed_scores()
            given = given_results(results or {}, data)
            if scales is None:
                scales = pool_scales(imputations)
            comparisons = Comparisons(given)
            compared = scales.imputations if scales else single_outcomes(imputations, data, design)
            if compared is not None and results is None:
                comparisons = compare_scales(compared, design)
            fit = check_fit(scales.imputations) if scales else None
            factor_model = None
            if scales and imputations.codebook.scales:
                n_people = len(design.person.present) if design.person else len(data)
                factor_model = fit_factor_model(scales, n_people)
            if analyses is None:
                analyses = run_analyses(imputations)
        imputing_warnings = [text for run in study.runs for text in run.warnings]
        distinct_warnings = dict.fromkeys([*imputing_warnings, *pooling_warnings, *cautions])
        return cls(
            imputations=imputations,
            study=study,
            data=data,
            design=design,
            scales=scales,
            comparisons=comparisons,
            results_are_given=bool(results),
            analyses=analyses,
            fit=fit,
            factor_model=factor_model,
            guess=guess,
            warnings=list(distinct_warnings),
        )

    @property
    def results(self) -> Sequence[Result]:
        """The user's results, or else the report's differences."""
        return self.comparisons.results

    @property
    def estimates(self) -> dict[str, PooledEstimate]:
        """The pooled estimates, by what they are."""
        estimates = dict(self.scales.statistics) if self.scales else {}
        for analysis in self.analyses:
            estimates[analysis.formula] = analysis.pooled
        for result in self.results:
            if isinstance(result.pooled, PooledEstimate):
                estimates[result.title] = result.pooled
        return estimates

    @property
    def is_provisional(self) -> bool:
        """Whether the codebook rests on a guess."""
        return self.guess is not None and self.guess.is_provisional

    @property
    def are_draws(self) -> bool:
        """Whether no imputer was set to give point predictions instead of random draws."""
        fills = [getattr(run.imputer, "fill", "draw") for run in self.study.runs]
        return all(fill in ("draw", "auto") for fill in fills)

    @property
    def sampled_chains(self) -> list[Chains]:
        """The samplers' traces. A bootstrap's EM checks its own convergence, and warns."""
        runs = self.study.runs
        return [run.chains for run in runs if run.chains and not run.chains.bootstrapped]

    @property
    def chains(self) -> Chains | None:
        """The first traces that are long enough to judge."""
        for chains in self.sampled_chains:
            n_chains, n_sweeps, n_parameters = chains.values.shape
            if n_chains >= _FEWEST_CHAINS and n_sweeps >= _FEWEST_SWEEPS and n_parameters:
                return chains
        return None
