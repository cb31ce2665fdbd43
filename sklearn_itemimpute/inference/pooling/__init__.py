"""What the pooled analyses share: the completed tables, their groups and their sampling design."""

from sklearn_itemimpute.inference.pooling._analysis import (
    Analysis,
    NormalTheory,
    Reader,
    Variance,
    normal_theory_if,
    require_imputations,
    rubin_exact_fmi,
)
from sklearn_itemimpute.inference.pooling._columns import find_column
from sklearn_itemimpute.inference.pooling._completed import CompletedScores
from sklearn_itemimpute.inference.pooling._groups import GroupedResults
from sklearn_itemimpute.inference.pooling._sampling import Domain, Sampling, SurveyDomain, dense
from sklearn_itemimpute.inference.pooling._waves import warn_of_unordered_waves, with_waves_in_order
