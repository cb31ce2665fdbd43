"""Arrays in, arrays out: the mathematics that several methods share."""

from sklearn_itemimpute._numerics._cholesky import condition_on, factorise, find_offsets, invert
from sklearn_itemimpute._numerics._compiling import helper, kernel
from sklearn_itemimpute._numerics._em import unsettled_columns
from sklearn_itemimpute._numerics._normal import NO_ROWS, Normal, NormalModel, pattern_order
from sklearn_itemimpute._numerics._regressions import (
    Cases,
    Cox,
    Linear,
    Logistic,
    Mixed,
    NormalSurvival,
    Regression,
    RiskSets,
    whitener,
)
from sklearn_itemimpute._numerics._sample import (
    MIN_PAIRWISE_EIGENVALUE,
    IncompleteSample,
    Moments,
    raise_eigenvalues,
)
from sklearn_itemimpute._numerics._shrinkage import Shrinkage, automatic_shrinkage
from sklearn_itemimpute._numerics._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics._stationary import Dynamics, StationaryFit
from sklearn_itemimpute._numerics._sum_priors import (
    PooledPrior,
    SeparablePrior,
    SumPrior,
    totals_by_label,
    within_waves,
)
from sklearn_itemimpute._numerics._sums import PEOPLE_PER_SUM, Sums, find_sums, with_missing_blocks
from sklearn_itemimpute._numerics._two_level import ClusterEffects, Noise, PlainNoise, TwoLevelFit
from sklearn_itemimpute._numerics._wishart_fit import WishartFit
