"""Programs written against a release keep working. These tests stay for good."""

import inspect
import json
from pathlib import Path
from pkgutil import resolve_name

import pytest

import sklearn_itemimpute as ii
from sklearn_itemimpute.cli import main
from sklearn_itemimpute.cli._arguments import build_parser
from tests.helpers import likert
from tests.releases.interface import flags, parameters

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
# A default may give way to a new name for the same thing.
NEW_NAMES = {"'chained'": "'joint'"}
NAMES = [(release, name) for release, each in RELEASES.items() for name in each["names"]]


def assert_takes_the_same_calls(function, released):
    now = parameters(function)
    positional = [each for each in released if each[1].startswith("POSITIONAL")]
    assert now[: len(positional)] == positional
    defaults = {name: default for name, _, default in now}
    for name, _, default in released:
        assert defaults.pop(name) == default, name
    assert None not in defaults.values(), "a new parameter needs a default"


@pytest.mark.parametrize(("release", "name"), NAMES)
def test_a_released_name_takes_the_same_calls(release, name):
    thing, released = resolve_name(name), RELEASES[release]["names"][name]
    if "parameters" in released:
        assert_takes_the_same_calls(thing, released["parameters"])
    for method, recorded in released.get("methods", {}).items():
        assert_takes_the_same_calls(getattr(thing, method), recorded)
    for attribute in released.get("attributes", ()):
        fields = [inspect.get_annotations(cls) for cls in thing.__mro__]
        assert hasattr(thing, attribute) or any(attribute in each for each in fields)


@pytest.mark.parametrize(
    "changed",
    [
        lambda X, n=2: None,
        lambda X, m=1: None,
        lambda n=1, X=0: None,
        lambda X, *, n=1: None,
        lambda X, n=1, *, new: None,
    ],
)
def test_a_breaking_signature_is_noticed(changed):
    with pytest.raises(AssertionError):
        assert_takes_the_same_calls(changed, parameters(lambda X, n=1: None))


@pytest.mark.parametrize("release", RELEASES)
def test_the_command_keeps_its_flags(release):
    now = flags(build_parser())
    for flag, (default, choices) in RELEASES[release]["flags"].items():
        assert now[flag][0] == NEW_NAMES.get(default, default)
        assert set(now[flag][1]) >= set(choices)


@pytest.mark.parametrize(
    ("method", "imputer"),
    {
        "chained": "ChainedItemImputer",
        "ChainedItemImputer": "ChainedItemImputer",
        "joint": "JointItemImputer",
        "two-way": "TwoWayImputer",
        "corrected-item-mean": "CorrectedItemMeanImputer",
        "response-function": "ResponseFunctionImputer",
        "random": "RandomImputer",
        "factor-two-way": "FactorTwoWayImputer",
        "bayesian-two-way": "BayesianTwoWayImputer",
        "normal": "MultivariateNormalImputer",
        "mca": "MCAImputer",
        "MultivariateNormalImputer": "MultivariateNormalImputer",
        "two_way": "TwoWayImputer",
    }.items(),
)
def test_the_command_keeps_its_methods(method, imputer, capsys):
    assert main(["--demo", "-m", "2", "--seed", "0", "--method", method]) == 0
    assert f"with {imputer}," in capsys.readouterr().out


@pytest.mark.parametrize(
    ("imputer", "attributes"),
    [
        (ii.ChainedItemImputer(), "trace_ trace_names_"),
        (
            ii.JointItemImputer(),
            "fill_ shrinkage_ scales_ mean_ covariance_ item_names_ categories_ converged_ trace_",
        ),
        (ii.BayesianTwoWayImputer(), "trace_ trace_names_"),
        (ii.FactorTwoWayImputer(), "loadings_ n_factors_"),
        (ii.MCAImputer(), "n_components_ n_iter_ converged_"),
        (
            ii.MultivariateNormalImputer(),
            "mean_ covariance_ n_iter_ converged_ trace_ trace_names_",
        ),
        (ii.MultipleImputer(n_imputations=2), "imputers_"),
    ],
)
def test_fitted_attributes_stay(imputer, attributes):
    assert {*attributes.split(), "n_features_in_"} <= set(dir(imputer.fit(likert())))


def test_the_old_name_of_the_default_imputer_gives_the_same_draws():
    old, new = (cls(random_state=0) for cls in (ii.ChainedItemImputer, ii.JointItemImputer))
    assert old.fit_transform(likert()).tolist() == new.fit_transform(likert()).tolist()


def test_an_old_name_is_offered_nowhere():
    assert "chained" not in build_parser().format_help()
    with pytest.raises(ValueError, match="JointItemImputer") as error:
        ii.TwoWayImputer().fit([["a"], ["b"], ["a"]])
    assert "Chained" not in str(error.value)
