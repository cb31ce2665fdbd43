import ast
import traceback
from collections import Counter
from pathlib import Path

import grimp
import numpy as np
import pytest

import sklearn_itemimpute
from sklearn_itemimpute import Codebook, MultipleImputer, RandomImputer
from tests.helpers import likert
from tests.import_contracts import FrontDoor

SOURCE = Path(sklearn_itemimpute.__file__).parent


@pytest.mark.parametrize(
    ("importer", "imported", "kept"),
    [
        ("p.a.x", "p.a.y", True),
        ("p.a.x", "p.b", True),
        ("p.b.c.z", "p.a", True),
        ("p.b", "p.b.c", True),
        ("p.a.x", "p.b.w", False),
        ("p.a.x", "p.b.c", False),
        ("p.b.w", "p.b.c.z", False),
        ("p.b.c.z", "p.b.w", False),
        ("p.a.x", "p", False),
    ],
)
def test_a_folder_is_entered_only_by_its_door(importer, imported, kept):
    graph = grimp.ImportGraph()
    for module in ["p", "p.a", "p.a.x", "p.a.y", "p.b", "p.b.w", "p.b.c", "p.b.c.z"]:
        graph.add_module(module)
    graph.add_import(importer=importer, imported=imported)
    assert FrontDoor("door", {}, {}).check(graph, verbose=False).kept == kept


@pytest.mark.parametrize("book", [None, Codebook(by=4, bounds={0: [1, 5]})])
def test_at_most_seven_frames_lie_between_fit_impute_and_a_method(book):
    depths = []

    class Spy(RandomImputer):
        def _impute(self, block, rng):
            stack = traceback.extract_stack()
            names = [each.name for each in stack if Path(each.filename).is_relative_to(SOURCE)]
            depths.append(len(names) - names.index("fit_impute") - 1)
            return super()._impute(block, rng)

    table = np.column_stack([likert(), np.arange(80) % 2])
    MultipleImputer(Spy(book), n_imputations=2).fit_impute(table)
    assert max(depths) <= 7


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py"))
    classes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    counts = Counter(node.name.lstrip("_") for node in classes)
    assert [name for name, count in counts.items() if count > 1] == []
