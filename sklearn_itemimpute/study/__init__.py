"""A study's design, with a file for each idea, and the models that follow it."""

from sklearn_itemimpute.study._answering import Answer, blank_codes, declared_order, read_column
from sklearn_itemimpute.study._arrangement import Arrangement
from sklearn_itemimpute.study._design import Design, never_varies
from sklearn_itemimpute.study._encoder import StudyEncoder
from sklearn_itemimpute.study._groups import MIN_GROUP_SIZE, warn_of_items_not_asked
from sklearn_itemimpute.study._model import PreparedStudy, StudyModel, warn_of_collapsed_weights
from sklearn_itemimpute.study._normal_model import (
    warn_of_too_few_answers,
    with_effects,
    with_levels,
)
from sklearn_itemimpute.study._occasions import is_too_wide
from sklearn_itemimpute.study._regressors import (
    Regressors,
    Values,
    evaluate,
    previous_rows,
    wave_times,
)
from sklearn_itemimpute.study._sums import StudySums
from sklearn_itemimpute.study._totals import TOTAL_ROUNDING, find_parts, find_totals
from sklearn_itemimpute.study._waves import Waves
