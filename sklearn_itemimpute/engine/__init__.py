"""Run any method on any study, in three steps: prepare, draw and impute."""

from sklearn_itemimpute.engine._answers import Bins, effective_fill, from_normal, keying_signs
from sklearn_itemimpute.engine._convergence import warn_unless_converged
from sklearn_itemimpute.engine._fit import MethodFit, ScoredTable
from sklearn_itemimpute.engine._generator import RowGenerator, cell_uniforms
from sklearn_itemimpute.engine._info import (
    VAN_GINKEL_2007A,
    MethodInfo,
    known_methods,
    methods_that,
    register_method,
)
from sklearn_itemimpute.engine._masking import HIDDEN_FRACTION, N_DRAWS, choose_hidden, measure
from sklearn_itemimpute.engine._method import (
    Diagnostics,
    Method,
    Model,
    PreparedMethod,
    Seed,
    SideBySideModel,
)
from sklearn_itemimpute.engine._prepare import PreparedTable, prepare
from sklearn_itemimpute.engine._steps import EncodedTable, Fit, FitSummary, Prepared
