"""The questionnaire as a survey tool defines it: REDCap, XLSForm (Kobo, ODK) and Qualtrics."""

from sklearn_itemimpute.io.definitions._expressions import Expression
from sklearn_itemimpute.io.definitions._fields import (
    MAX_FIELDS,
    Choice,
    Definition,
    Field,
    as_code,
    plain_text,
    records,
)
from sklearn_itemimpute.io.definitions._qualtrics import qualtrics_fields
from sklearn_itemimpute.io.definitions._redcap import is_dictionary, redcap_fields
from sklearn_itemimpute.io.definitions._xlsform import xlsform_fields
