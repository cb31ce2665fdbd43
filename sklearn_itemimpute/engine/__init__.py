"""Run any method on any study, in three steps: prepare, draw and impute."""

from sklearn_itemimpute.engine._answers import Bins, effective_fill, from_normal
from sklearn_itemimpute.engine._checks import (
    require_one_score_per_cell,
    require_order,
    require_valid,
    warn_of_labels_without_means,
    warn_of_pairs_never_observed,
    warn_of_unmodelled_design,
    weighted_rows,
    without_analyses,
)
from sklearn_itemimpute.engine._generator import RowGenerator, cell_uniforms
from sklearn_itemimpute.engine._indicator import Indicator
from sklearn_itemimpute.engine._info import (
    VAN_GINKEL_2007A,
    MethodInfo,
    known_methods,
    methods_that,
    register_method,
)
from sklearn_itemimpute.engine._masking import HIDDEN_FRACTION, N_DRAWS, choose_hidden, measure
from sklearn_itemimpute.engine._model import PreparedStudy, StudyModel, warn_of_collapsed_weights
from sklearn_itemimpute.engine._uninformed import fixed_distributions
