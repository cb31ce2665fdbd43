"""A method written outside the package."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from docs.method_table import PAGE, current_page
from examples.own_method import RestScoreImputer
from sklearn_itemimpute import (
    BaseItemImputer,
    Codebook,
    JointItemImputer,
    MethodInfo,
    MultipleImputer,
    TwoWayImputer,
)
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.evaluation import check_imputer
from sklearn_itemimpute.imputers import from_normal
from tests.helpers import likert


def test_the_example_is_a_regression_on_the_rest_score():
    X = likert(missing=0) + 0.25
    slope, intercept = np.polyfit(X[:, 1:].mean(axis=1), X[:, 0], 1)
    completed = RestScoreImputer(fill="mean").fit(X).transform([[np.nan, 2, 3, 4]])
    assert completed[0, 0] == pytest.approx(intercept + 3 * slope)


@pytest.mark.parametrize("name", ["examples.own_method:RestScoreImputer", "rest-score"])
@pytest.mark.usefixtures("blank_figures")
def test_the_command_runs_it_and_the_report_describes_it(name, tmp_path):
    report = tmp_path / "report.html"
    assert main(["--demo", "-m", "2", "--method", name, "--report", str(report)]) == 0
    assert "by stochastic regression on the rest score" in report.read_text()
    assert "does not draw its parameters" in report.read_text()


@pytest.mark.parametrize("name", ["examples.own_method:Absent", "absent:Class", "json:dumps"])
def test_the_command_refuses_what_is_no_method(name, capsys):
    assert main(["--demo", "--method", name]) == 2
    assert repr(name) in capsys.readouterr().err


def test_labels_are_refused_unless_declared():
    with pytest.raises(ValueError, match=r"RestScoreImputer needs ord.*JointItemImputer or MCA"):
        RestScoreImputer().fit(pd.DataFrame({"pet": ["cat", "dog", None]}))


def test_one_of_our_names_cannot_be_taken():
    with pytest.raises(ValueError, match="another name"):
        type("Mine", (TwoWayImputer,), {"info": replace(TwoWayImputer.info, proper=True)})


def test_one_reference_is_not_split_into_letters():
    assert MethodInfo(name="a", description="b", references="Rubin").references == ("Rubin",)


def test_the_manuals_table_is_what_the_methods_declare():
    assert PAGE.read_text(encoding="utf-8") == current_page(), "Run make figures."


def returning(values):
    class Faulty(RestScoreImputer):
        def _impute(self, block, rng):
            return values(block)

    return Faulty()


def everywhere(score):
    return lambda block: [np.full(len(rows), score) for rows in block.missing_rows]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (everywhere(2.5), "gave 2.5 for item 0"),
        (everywhere(300), "gave 300.0 for item 0"),
        (everywhere(np.nan), "gave nan for item 0"),
        (lambda block: np.nan_to_num(block.scores), "one array per item"),
        (lambda block: None, "one array per item"),
        (lambda block: np.nan_to_num(block.scores, copy=False), "read-only"),
    ],
)
def test_a_faulty_value_never_reaches_the_table(values, message):
    with pytest.raises(ValueError, match=message):
        returning(values).fit_transform(likert())


class Middle(BaseItemImputer):
    def _fit(self, data, shared, rng):
        pass

    def _impute(self, block, rng):
        return [
            from_normal(item, np.full(len(rows), self._mean(block)), self._sd(), self.fill, rng)
            for item, rows in zip(block.items, block.missing_rows, strict=True)
        ]

    def _mean(self, block):
        return 3.0

    def _sd(self):
        return 1.0


class UsesTheBatch(Middle):
    def _mean(self, block):
        return np.nanmean(block.scores)


class NeverDraws(Middle):
    def _sd(self):
        return 0.0


class IgnoresTheSeed(Middle):
    def _impute(self, block, rng):
        return super()._impute(block, np.random.default_rng())


class LearnsInTransform(Middle):
    def _mean(self, block):
        self.calls_ = getattr(self, "calls_", 0) + 1
        return 3.0


class SpoilsWhatIsShared(Middle):
    def _fit_shared(self, data):
        return np.array([3.0])

    def _fit(self, data, shared, rng):
        shared += rng.normal()
        self.mean_ = shared[0]

    def _mean(self, block):
        return self.mean_


class InvertsTheCovariance(Middle):
    def _fit(self, data, shared, rng):
        np.linalg.cholesky(np.cov(np.nan_to_num(data.scores).T))


class OverclaimsLabels(Middle):
    info = MethodInfo(name="overclaims", description="", unordered_labels=True)

    def _fit(self, data, shared, rng):
        assert all(item.kind != "nominal" for item in data.items)


class Rescales(Middle):
    def fit_transform(self, X, y=None):
        return super().fit_transform(X) * 2


def test_a_method_that_keeps_the_contract_passes():
    assert check_imputer(Middle()) is None


@pytest.mark.parametrize(
    ("cls", "check"),
    [
        (UsesTheBatch, "check_point_imputations_ignore_other_rows"),
        (UsesTheBatch, "check_draws_ignore_other_rows"),
        (NeverDraws, "check_the_seed_fixes_the_draws"),
        (IgnoresTheSeed, "check_the_seed_fixes_the_draws"),
        (LearnsInTransform, "check_transform_changes_no_state"),
        (SpoilsWhatIsShared, "check_clones_do_not_affect_each_other"),
        (InvertsTheCovariance, "check_awkward_tables_are_completed"),
        (OverclaimsLabels, "check_every_kind_of_item_is_imputed"),
        (Rescales, "check_missing_values_get_valid_answers"),
        (Rescales, "check_frames_keep_their_form"),
    ],
)
def test_each_check_catches_its_fault(cls, check):
    with pytest.raises(AssertionError, match=check):
        check_imputer(cls())


def test_an_init_that_drops_the_codebook_is_caught():
    class Forgetful(Middle):
        def __init__(self, codebook=None, *, fill="draw", random_state=None):
            super().__init__(fill=fill, random_state=random_state)

    with pytest.raises(AssertionError, match="does not pass codebook on"):
        check_imputer(Forgetful())


def test_a_changed_method_does_not_inherit_a_citation():
    child = type("Child", (TwoWayImputer,), {"_impute": Middle._impute})
    assert (child.info.description, child.info.references) == ("Child", ())


class Counting(JointItemImputer):
    def _fit(self, data, shared, rng):
        super()._fit(data, shared, rng)
        self.seen_ = len(data), self.random_state, self.mean_.shape


@pytest.mark.parametrize("book", [None, Codebook(by=4)])
def test_a_subclass_that_calls_our_hooks_gives_our_results(book):
    X = np.column_stack([likert(), np.arange(80) % 2])
    ours, theirs = (cls(book, random_state=3).fit(X) for cls in (JointItemImputer, Counting))
    np.testing.assert_array_equal(theirs.transform(X), ours.transform(X))
    np.testing.assert_array_equal(theirs.impute_proba(X)[0], ours.impute_proba(X)[0])
    assert theirs.seen_ == (80, 3, ours.mean_.shape)


def test_each_clones_hooks_see_its_own_seed():
    clones = MultipleImputer(Counting(), n_imputations=3).fit(likert()).imputers_
    assert [clone.seen_[1] for clone in clones] == [clone.random_state for clone in clones]
    assert len({clone.random_state for clone in clones}) == 3


@pytest.mark.parametrize("fill", ["mean", "auto"])
def test_the_hooks_read_their_state_from_the_imputer(fill):
    imputer = RestScoreImputer(fill=fill).fit(likert(), np.zeros(80))
    imputer.lines_ = [(np.array([2.5, 0, 0]), 1.0)] * 4
    assert imputer.transform([[np.nan, 2, 3, 4]])[0, 0] == 2.5
    assert imputer.fill == fill


class UpdatesInPlace(Middle):
    def _fit_shared(self, data):
        self.state_ = {"mean": np.zeros(1)}

    def _fit(self, data, shared, rng):
        self.state_["mean"][:] = 3 + rng.normal()

    def _mean(self, block):
        return self.state_["mean"][0]


def test_clones_that_update_their_state_in_place_stay_apart():
    clones = MultipleImputer(UpdatesInPlace(), n_imputations=4).fit(likert()).imputers_
    assert len({clone.state_["mean"][0] for clone in clones}) == 4


def test_a_subclass_can_fit_one_of_our_methods_on_other_rows():
    class FirstRows(TwoWayImputer):
        def _fit(self, data, shared, rng):
            super()._fit(data.take(np.arange(30)), shared, rng)

    X = likert()
    book = Codebook(categories=[1, 2, 3, 4, 5])
    expected = TwoWayImputer(book, fill="mean").fit(X[:30]).transform(X)
    np.testing.assert_allclose(FirstRows(book, fill="mean").fit_transform(X), expected)


def test_fill_can_be_changed_after_the_fit():
    X = likert()
    changed = TwoWayImputer().fit(X).set_params(fill="mean")
    np.testing.assert_array_equal(changed.transform(X), TwoWayImputer(fill="mean").fit_transform(X))
