"""The joint normal model of an incomplete sample: its estimates, priors and draws."""

from sklearn_itemimpute._numerics.normal._e_step import Moments
from sklearn_itemimpute._numerics.normal._effects import Noise, PlainNoise, RowEffects
from sklearn_itemimpute._numerics.normal._em import not_converged_columns
from sklearn_itemimpute._numerics.normal._matrices import raise_eigenvalues
from sklearn_itemimpute._numerics.normal._model import NormalModel
from sklearn_itemimpute._numerics.normal._normal import NO_ROWS, Normal, pattern_order
from sklearn_itemimpute._numerics.normal._sample import (
    MIN_PAIRWISE_EIGENVALUE,
    IncompleteSample,
)
from sklearn_itemimpute._numerics.normal._shrinkage import Shrinkage, automatic_shrinkage
from sklearn_itemimpute._numerics.normal._shrunken_fit import ShrunkenFit
from sklearn_itemimpute._numerics.normal._stationary import StationaryFit
from sklearn_itemimpute._numerics.normal._sum_priors import (
    PooledPrior,
    SeparablePrior,
    SumPrior,
    totals_by_label,
    within_waves,
)
from sklearn_itemimpute._numerics.normal._sums import (
    PEOPLE_PER_SUM,
    Sums,
    find_sums,
    with_missing_blocks,
)
from sklearn_itemimpute._numerics.normal._two_level import TwoLevelFit
from sklearn_itemimpute._numerics.normal._wishart_fit import WishartFit
