"""From a formula's names to its design matrix, and the regressions that are fitted to it.

The imputer and the pooled analyses go the same way: ``find_sources`` says what each name means,
and ``Regressors`` turns the names' values into the outcome and the design matrices.

Each family of regression has a file, with a class that holds its parameters. ``refit`` starts from
them, and returns an estimate or, given a random generator, a draw from the posterior.
``log_likelihood`` returns that of each person in each completion.
"""

from sklearn_itemimpute.formula._cases import Cases, whitener
from sklearn_itemimpute.formula._cox import Cox, fit_cox
from sklearn_itemimpute.formula._design_matrix import GridValues, Regressors, Values, evaluate
from sklearn_itemimpute.formula._lags import EarlierRows, Schedule
from sklearn_itemimpute.formula._linear import Linear
from sklearn_itemimpute.formula._logistic import Logistic
from sklearn_itemimpute.formula._mixed import CrossProducts, Mixed
from sklearn_itemimpute.formula._names import (
    Source,
    find_sources,
    survival_names,
    with_label_contrasts,
)
from sklearn_itemimpute.formula._normal_survival import NormalSurvival
from sklearn_itemimpute.formula._reml import RemlFit, fit_reml
