"""The README's examples, named from a folder that has none."""

import pytest

import assess
from assess.errors import InputError
from tests.helpers.small import write_model


def test_an_example_is_found_away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert assess.load("examples/north-sea-cod").name == "north-sea-cod"


def test_a_folder_of_that_name_is_never_passed_over(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples/cod").mkdir(parents=True)
    with pytest.raises(InputError, match=r"holds neither model\.toml"):
        assess.load("examples/cod")
    write_model(tmp_path / "examples/cod")
    assert list(assess.load("examples/cod").spec.file.stocks) == ["fish"]
