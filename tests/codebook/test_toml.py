import pytest

from sklearn_itemimpute import Codebook

VERSION_1 = """
items = ["q1", "Q2 [ä]", "pet", "weight"]
reverse = ["q1"]
nominal = ["pet"]
continuous = ["weight"]
missing = [99, "refused"]
covariates = ["age"]
not_applicable.q1 = [-1]

[scales]
"calm mood" = ["q1", "Q2 [ä]"]

[categories]
"Q2 [ä]" = ["None", "Mild", "Severe"]
"""
BOOK = Codebook(
    items=["q1", "Q2 [ä]", "pet", "weight"],
    scales={"calm mood": ["q1", "Q2 [ä]"]},
    reverse=["q1"],
    categories={"Q2 [ä]": ["None", "Mild", "Severe"]},
    nominal=["pet"],
    continuous=["weight"],
    missing=[99, "refused"],
    not_applicable={"q1": [-1]},
    covariates=["age"],
)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_field_is_read(tmp_path, encoding):
    (tmp_path / "book.toml").write_text(VERSION_1, encoding=encoding)
    assert Codebook.from_toml(tmp_path / "book.toml") == BOOK


@pytest.mark.parametrize("book", [BOOK, Codebook(), Codebook(reverse="auto", items=['a "b"\n', 3])])
def test_what_is_written_comes_back(tmp_path, book):
    book.to_toml(tmp_path / "book.toml")
    assert Codebook.from_toml(tmp_path / "book.toml") == book


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('revers = ["a"]', "unknown key 'revers'. Did you mean 'reverse'"),
        ("items = [a]", "not valid TOML.*line 1"),
        ('[scales]\ns = ["a"]\nreverse = ["a"]', "Move it to the top"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "book.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        Codebook.from_toml(tmp_path / "book.toml")


def test_a_written_codebook_begins_with_its_format(tmp_path):
    Codebook(missing=[99]).to_toml(tmp_path / "book.toml")
    assert (tmp_path / "book.toml").read_text() == "format_version = 4\nmissing = [99]\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "format_version = 5\nfield_to_come = 1",
            r"^book.toml has format version 5, .*Upgrade .*\.$",
        ),
        ("format_version = '3'", "no version"),
        ("format_version = true", "no version"),
        ("format_version = 0", "no version"),
        ("[scales]\nformat_version = 3", "Move it to the top"),
    ],
)
def test_a_format_that_cannot_be_read_is_refused(tmp_path, text, message):
    (tmp_path / "book.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        Codebook.from_toml(tmp_path / "book.toml")


def test_a_scale_may_be_called_analyses(tmp_path):
    (path := tmp_path / "book.toml").write_text('[scales]\nanalyses = ["q1", "q2"]\n')
    assert Codebook.from_toml(path).scales == {"analyses": ["q1", "q2"]}
    path.write_text('[scales]\nmood = ["q1", "q2"]\nanalyses = ["mood ~ age"]\n')
    with pytest.raises(ValueError, match="stands below"):
        Codebook.from_toml(path)
