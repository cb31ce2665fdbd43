"""The HTML report of an imputation. This needs the ``plot`` extra."""

from sklearn_itemimpute.report._analyses import PooledAnalysis, run_analyses
from sklearn_itemimpute.report._findings import Findings
from sklearn_itemimpute.report._first_screen import PROVISIONAL
from sklearn_itemimpute.report._missing import describe_missing, describe_nonrespondents
from sklearn_itemimpute.report._report import write_page, write_report
from sklearn_itemimpute.report._scales import ScaleTable, pool_scales

__all__ = [
    "PROVISIONAL",
    "Findings",
    "PooledAnalysis",
    "ScaleTable",
    "describe_missing",
    "describe_nonrespondents",
    "pool_scales",
    "run_analyses",
    "write_page",
    "write_report",
]
