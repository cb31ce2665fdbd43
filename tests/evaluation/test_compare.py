import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.impute import SimpleImputer

from sklearn_itemimpute import JointItemImputer, RandomImputer, TwoWayImputer
from sklearn_itemimpute.datasets import ampute, make_questionnaire
from sklearn_itemimpute.evaluation import compare_imputers
from sklearn_itemimpute.psychometrics import cronbach_alpha
from tests.helpers import hidden_by, likert

pytestmark = pytest.mark.slow


def test_every_imputer_gets_the_same_cells_and_the_textbook_measures():
    X = likert(300, missing=0)
    hidden = hidden_by(lambda spy, table: compare_imputers(table, [spy]), X)
    errors = X[hidden] - 3
    alpha_error = cronbach_alpha(np.where(hidden, 3, X)) - cronbach_alpha(X)
    expected = [abs(errors).mean(), (errors == 0).mean(), (errors**2).mean() ** 0.5, alpha_error]
    imputers = {
        "ours": RandomImputer(fill="mode"),
        "theirs": SimpleImputer(strategy="constant", fill_value=3),
    }
    table = compare_imputers(X, imputers).to_frame()
    assert list(table.index) == ["ours", "theirs"]
    assert_allclose(table.drop(columns="seconds"), [expected] * 2)


def test_a_survey_with_missing_values_labels_and_an_id_is_compared_in_parallel(capsys):
    answers, book = make_questionnaire(300, random_state=0)
    survey = ampute(answers, 0.1, columns=book.items, random_state=0).assign(id=list("xyz") * 100)
    imputers = [
        SimpleImputer(),
        TwoWayImputer(),
        TwoWayImputer(fill="mean"),
        JointItemImputer(book),
    ]
    result = compare_imputers(survey, imputers, n_imputations=4, n_jobs=2, verbose=1)
    assert result.names == [
        "SimpleImputer",
        "TwoWayImputer 1",
        "TwoWayImputer 2",
        "JointItemImputer",
    ]
    assert result.rps.argmin() == 3
    assert result.alpha_error[0] < 0 < result.alpha_error[2]
    assert_allclose(compare_imputers(survey, imputers, n_imputations=4).rps, result.rps)
    assert "Comparing" in capsys.readouterr().err


def test_a_bare_imputer_is_refused():
    with pytest.raises(TypeError, match="list or a dict"):
        compare_imputers(likert(), TwoWayImputer())
