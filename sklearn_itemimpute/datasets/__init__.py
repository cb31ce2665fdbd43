"""Simulated questionnaires, and missing values to put in them."""

from sklearn_itemimpute.datasets._ampute import ampute
from sklearn_itemimpute.datasets._categorical_blocks import make_categorical_blocks
from sklearn_itemimpute.datasets._mplt import make_mplt
from sklearn_itemimpute.datasets._questionnaire import make_questionnaire
from sklearn_itemimpute.datasets._two_way import make_two_way

__all__ = ["ampute", "make_categorical_blocks", "make_mplt", "make_questionnaire", "make_two_way"]
