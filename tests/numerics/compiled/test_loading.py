"""The kernels load on first use, are kept on disk, and let go of the GIL."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sklearn_itemimpute
from sklearn_itemimpute import Codebook, JointItemImputer
from sklearn_itemimpute.imputers.two_way._kernels import sum_answers
from tests.helpers import likert

pytestmark = pytest.mark.slow

RUN = """
import sys
from sklearn_itemimpute import TwoWayImputer
from sklearn_itemimpute.imputers.two_way._kernels import sum_answers
assert "numba" not in sys.modules
print(TwoWayImputer(fill="mean").fit_transform([[1, 2], [3, float("nan")], [3, 4]])[1, 1].round(1))
print(sum(sum_answers.dispatcher.stats.cache_hits.values()))
"""
TRANSFORM = """
import pickle, sys
for imputer, X, expected in pickle.load(open("cases", "rb")):
    assert (imputer.transform(X) == expected).all()
assert "numba" not in sys.modules
"""


@pytest.fixture
def run_read_only(tmp_path):
    """Run a copy of the package beside which nothing can be cached, even by root."""
    copy = tmp_path / "sklearn_itemimpute"
    source = Path(sklearn_itemimpute.__file__).parent
    shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "imputers" / "two_way" / "__pycache__").touch()

    def run(home):
        environment = os.environ | {"HOME": str(home), "XDG_CACHE_HOME": str(home / "cache")}
        environment.pop("NUMBA_CACHE_DIR", None)
        command = [sys.executable, "-c", RUN]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        value, n_cache_hits = done.stdout.split()
        # Three kernels are compiled, and one line says so.
        assert done.stderr.count("compiles its code once") == (n_cache_hits == "0")
        return [value, n_cache_hits]

    return run


def test_a_read_only_install_caches_in_the_users_folder_until_a_change_or_damage(
    run_read_only, tmp_path
):
    assert run_read_only(tmp_path) == ["3.4", "0"]
    assert list((tmp_path / "cache").rglob("*.nbi"))
    with (tmp_path / "sklearn_itemimpute/_numerics/compiled/_conditional.py").open("a") as helpers:
        helpers.write("# A later release.\n")
    assert run_read_only(tmp_path) == ["3.4", "0"]
    for index in (tmp_path / "cache").rglob("*.nbi"):
        index.write_bytes(b"")
    assert [run_read_only(tmp_path), run_read_only(tmp_path)] == [["3.4", "0"], ["3.4", "1"]]


def test_a_few_rows_need_no_compiler_and_get_the_same_values(tmp_path):
    X = likert(200, 5) + np.array([0, 0, 0, 0, 1]) * np.random.default_rng(0).random((200, 1))
    cases = []
    for fill in ("mode", "mean"):
        imputer = JointItemImputer(Codebook(nominal=[0]), fill=fill, random_state=0).fit(X)
        imputer.transform(np.tile(X, (50, 1)))  # From here on, this process runs the machine code.
        cases.append((imputer, X[:30], imputer.transform(X[:30])))
    (tmp_path / "cases").write_bytes(pickle.dumps(cases))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    subprocess.run([sys.executable, "-c", TRANSFORM], cwd=tmp_path, env=environment, check=True)


def test_with_nowhere_to_write_it_still_runs(run_read_only, tmp_path):
    (tmp_path / "file").touch()
    assert run_read_only(tmp_path / "file") == ["3.4", "0"]


def test_a_kernel_releases_the_gil():
    sum_answers(np.ones(2))
    assert sum_answers.dispatcher.targetoptions["nogil"]
