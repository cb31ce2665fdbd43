"""Simulated questionnaires, and holes to put in them."""

from sklearn_itemimpute.datasets._ampute import ampute
from sklearn_itemimpute.datasets._questionnaire import make_questionnaire

__all__ = ["ampute", "make_questionnaire"]
