"""What a study's rules mean, with a file for each idea."""

from sklearn_itemimpute.design._answering import (
    Answer,
    ColumnAnswers,
    ColumnMeaning,
    blank_codes,
    declared_order,
    describe_codes,
    read_column,
)
from sklearn_itemimpute.design._arrangement import Arrangement, People
from sklearn_itemimpute.design._bounds import Bounds
from sklearn_itemimpute.design._design import never_varies, read_design
from sklearn_itemimpute.design._encoder import StudyEncoder
from sklearn_itemimpute.design._filter_questions import (
    FilterQuestion,
    Implied,
    blank_skipped,
    find_implied,
    without_follow_ups,
)
from sklearn_itemimpute.design._groups import (
    MIN_GROUP_SIZE,
    unanswered_items,
    warn_of_items_not_asked,
)
from sklearn_itemimpute.design._normal_model import (
    warn_of_too_few_answers,
    with_effects,
    with_levels,
)
from sklearn_itemimpute.design._occasions import is_too_wide
from sklearn_itemimpute.design._redundant_items import find_parts
from sklearn_itemimpute.design._scale_scores import Scoring
from sklearn_itemimpute.design._sums import StudySums
from sklearn_itemimpute.design._totals import TOTAL_ROUNDING, find_totals
from sklearn_itemimpute.design._wave_order import WaveOrder, order_by_wording
from sklearn_itemimpute.design._waves import Waves
