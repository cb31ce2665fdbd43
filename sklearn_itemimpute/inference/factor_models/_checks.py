"""Warn of factor models whose estimates or tests cannot be taken as they are."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from sklearn_itemimpute._utils import listing, warn
from sklearn_itemimpute.inference.factor_models._factor_data import FactorData
from sklearn_itemimpute.inference.factor_models._pooled_fit import PooledFit
from sklearn_itemimpute.multiple import Run
from sklearn_itemimpute.psychometrics import FactorFit

# If imputing takes this much off the residual covariances, the chi-square's excess loses a tenth.
_TOLERATED_LOSS = 0.05
# With a fifth of the cells missing, a test of fit lacks about .39 of its information, and holds its
# size. With .54 missing it rejects twice too often if what is left is worth 10 people per item, and
# with .75 missing even if that is 30.
_TOLERATED_FMI_WITH_FEW = 0.45
_TOLERATED_FMI = 0.6
_FEW_PEOPLE_PER_ITEM = 15
# A variance with so many degrees of freedom is still off by 45% in a typical sample.
_FEWEST_DESIGN_DF = 10


def warn_of_improper_solution(fit: FactorFit, groups: Sequence[str]) -> None:
    """Warn of a negative variance, or of factors that correlate too well to be distinct."""
    model = fit.model
    for group, values in zip(groups, fit.values, strict=True):
        matrices = model.matrices(values)
        where = f"Where {group}, the" if group else "The"
        negative = np.flatnonzero(matrices.error_covariance.diagonal() <= 0).tolist()
        if negative:
            items = listing(model.items[item] for item in negative)
            warn(
                f"{where} error variance of {items} is negative, "
                "so the model is wrong or the sample too small. Do not report it as it is: give "
                "its factor more items, or look for two items that nearly repeat each other."
            )
        eigenvalues, eigenvectors = np.linalg.eigh(matrices.factor_covariance)
        if eigenvalues[0] <= 0:
            sizes = np.abs(eigenvectors[:, 0])
            involved = np.flatnonzero(sizes > sizes.max() / 2).tolist()
            factors = listing(model.factors[factor] for factor in involved)
            warn(
                f"{where} variances and correlations of {factors} "
                "are impossible, such as a correlation over 1. Join factors that are so alike."
            )


def warn_of_flattered_fit(data: FactorData) -> None:
    """Warn once if the imputer has drawn the items' relations towards a factor model."""
    proportions_observed = np.mean(~data.is_imputed, axis=1)
    # The proportion of the covariances' products that rest on an imputed answer.
    imputed = 1 - np.mean(proportions_observed**2)
    for run in data.completed.analysis.study.runs:
        if not run.method:
            continue
        if run.method.within_scales:
            shrinkage = 1.0
            cause = (
                f"The {run.method.name} method imputes as if each scale had one factor, and "
                "the scales were unrelated. Impute with JointItemImputer."
            )
        else:
            shrinkage = run.effective_shrinkage
            cause = (
                f"They were shrunk towards a factor model, by about {shrinkage:.2f}. "
                f"Impute fewer columns at once.{_advise_no_shrinkage(run)}"
            )
        # The residual covariances lose this much where EM converges, if each step shrinks the
        # imputed part.
        loss = imputed * shrinkage / (1 - imputed + imputed * shrinkage + 1e-12)
        if loss >= _TOLERATED_LOSS:
            warn(f"These imputations may flatter the model's fit. {cause}")
            return


def _advise_no_shrinkage(run: Run) -> str:
    """Advise shrinkage=0, unless the imputer had it already or has no such setting."""
    if getattr(run.imputer, "shrinkage", 0) == 0:
        return ""
    return " With shrinkage=0, they are shrunk no more than the number of people demands."


def warn_of_few_clusters(fits: Sequence[PooledFit]) -> None:
    """Warn once if a design has too few units for the variances that a fit rests on."""
    df = min(pooled.design_df for pooled in fits)
    if df < _FEWEST_DESIGN_DF:
        warn(
            f"The design has only {df:.0f} more cluster(s) than strata, which is too few for a "
            "factor model. Its standard errors, test and fit indices cannot be trusted, nor an "
            "ordinal model's loadings. Take cluster= out with with_codebook, and say so."
        )


def warn_of_unanswered_items(data: FactorData) -> None:
    """Warn of an item whose answers were all imputed in some group."""
    analysis = data.completed.analysis
    is_imputed = data.is_imputed[analysis.study.kept_rows[0]]
    for key, rows in analysis.grouping.split(analysis.imputations[0]).items():
        unanswered = list(compress(data.items, np.all(is_imputed[rows], axis=0)))
        if unanswered:
            warn(
                f"{data.where(key)}Nobody answered item {listing(unanswered)}, so its results come "
                "from the imputation model alone. Leave it out, with factors=."
            )


def warn_of_missing_information(fits: Sequence[PooledFit]) -> None:
    """Warn once if the test of any of these fits rests too much on imputed answers."""
    for pooled in fits:
        if pooled.test_of_fit is None:
            continue
        fmi = pooled.test_of_fit.fmi
        effective_size = (1 - fmi) * np.mean([sample.n for sample in pooled.fit.samples])
        are_few = effective_size < _FEW_PEOPLE_PER_ITEM * len(pooled.fit.model.items)
        tolerated_fmi = _TOLERATED_FMI_WITH_FEW if are_few else _TOLERATED_FMI
        if fmi > tolerated_fmi:
            warn(
                f"{fmi:.0%} of the information for the test of fit is missing, so its p-value "
                "cannot be trusted: a true model may be rejected twice too often, or hardly ever. "
                "Report the loadings and the fit indices, or test the scales that have fewer "
                "missing answers."
            )
            return


def warn_of_groups_imputed_together(data: FactorData) -> None:
    """Warn if one model imputed all the groups that are to be compared."""
    analysis = data.completed.analysis
    study = analysis.study
    columns = analysis.grouping.columns
    names = {str(column) for column in columns}
    if all(names.issubset(apart) for apart in study.imputed_apart()):
        return
    _, observed = study.observed_scores()
    if observed.missing.any():
        by = columns[0] if len(columns) == 1 else columns
        warn(
            f"The groups of {listing(columns)} were not imputed apart, so their imputed answers "
            f"follow one model, and real differences are hidden. Add by={by!r} to the codebook, "
            "and impute again."
        )
