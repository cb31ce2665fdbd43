"""Everything that a report has to say, before any of it is put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sklearn_itemimpute._utils import captured_warnings
from sklearn_itemimpute.design import Design
from sklearn_itemimpute.guessing import Guess
from sklearn_itemimpute.inference import PooledCFA, PooledEstimate
from sklearn_itemimpute.multiple import Chains, Imputations, Run, study_of
from sklearn_itemimpute.report._analyses import PooledAnalysis, run_analyses
from sklearn_itemimpute.report._comparisons import Result, compare_scales, given_results
from sklearn_itemimpute.report._factor_model import fit_factor_model
from sklearn_itemimpute.report._fit import Fit, check_fit
from sklearn_itemimpute.report._scales import ScaleTable, pool_scales
from sklearn_itemimpute.report._waves import read_design
from sklearn_itemimpute.table import ScoreMatrix

# With fewer, the highest of many R-hats is often high by chance.
_FEWEST_CHAINS, _FEWEST_SWEEPS = 5, 20


@dataclass(frozen=True)
class Findings:
    """``data`` has the observed scores, and ``warnings`` those of reading, imputing and pooling."""

    imputations: Imputations
    runs: Sequence[Run]
    data: ScoreMatrix
    design: Design
    scales: ScaleTable | None
    results: list[Result]
    results_are_given: bool
    analyses: Sequence[PooledAnalysis]
    fit: Fit | None
    factor_model: PooledCFA | str | None
    guess: Guess | None
    warnings: list[str]

    @classmethod
    def collect(
        cls,
        imputations: Imputations,
        results: Mapping[str, Any] | None,
        guess: Guess | None,
        cautions: Sequence[str],
        analyses: Sequence[PooledAnalysis] | None,
    ) -> "Findings":
        """Pool the results and run the checks. The ``analyses`` may have been run already."""
        runs = study_of(imputations).runs
        design = read_design(imputations.original, imputations.codebook)
        with captured_warnings(quietly=True) as captured:
            _, data = study_of(imputations).observed_scores()
            compared = given_results(results or {}, data)
            scales = pool_scales(imputations)
            if scales and results is None:
                compared = compare_scales(scales.imputations, design)
            fit = check_fit(scales.imputations) if scales else None
            factor_model = None
            if scales and imputations.codebook.scales:
                n_people = len(design.person.present) if design.person else len(data)
                factor_model = fit_factor_model(scales, n_people)
            analyses = run_analyses(imputations) if analyses is None else analyses
        earlier = [text for run in runs for text in run.warnings]
        warnings = list(dict.fromkeys([*earlier, *captured, *cautions]))
        return cls(
            imputations,
            runs,
            data,
            design,
            scales,
            compared,
            bool(results),
            analyses,
            fit,
            factor_model,
            guess,
            warnings,
        )

    @property
    def estimates(self) -> dict[str, PooledEstimate]:
        """The pooled estimates, by what they are."""
        of_scales = self.scales.statistics if self.scales else {}
        others = {x.title: x.pooled for x in self.results if isinstance(x.pooled, PooledEstimate)}
        return {**of_scales, **{x.formula: x.pooled for x in self.analyses}, **others}

    @property
    def is_provisional(self) -> bool:
        """Whether the codebook rests on a guess."""
        return self.guess is not None and self.guess.is_provisional

    @property
    def are_draws(self) -> bool:
        """Whether no imputer was set to give point predictions instead of random draws."""
        return all(getattr(run.imputer, "fill", "draw") in ("draw", "auto") for run in self.runs)

    @property
    def sampled_chains(self) -> list[Chains]:
        """The samplers' traces. A bootstrap's EM checks its own convergence, and warns."""
        return [run.chains for run in self.runs if run.chains and not run.chains.bootstrapped]

    @property
    def chains(self) -> Chains | None:
        """The first traces that are long enough to judge."""
        for chains in self.sampled_chains:
            n_chains, n_sweeps, n_parameters = chains.values.shape
            if n_chains >= _FEWEST_CHAINS and n_sweeps >= _FEWEST_SWEEPS and n_parameters:
                return chains
        return None
