"""What is wrong in a Gadget model is named with its file and line, and nothing is skipped."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import assess
from tests.helpers.gadget_cases import BASE, changed
from tests.helpers.random_gadget import RandomModel


@pytest.mark.parametrize(
    ("case", "file", "old", "new", "message"),
    [
        (BASE, "imm", "doesstray 0", "doesstray 1", "'strayfile' is missing"),
        (BASE, "main", "[tagging]", "[tagging] tagfiles tags", "'tags' is missing"),
        (BASE, "fleets", "imm function", "imm suitfile", "'suitfile' is not supported"),
        (BASE, "imm", "lengthvbsimple", "lengthvbsimpel", "'lengthvbsimpel'.*Did you mean 'lengthvbsimple'"),
        (BASE, "imm", "doeseat 0", "doesswim 0", "'doesswim'"),
        (BASE, "imm", "doesstray 0", "doesstray 0 doesfly 1", "'doesfly'"),
        (BASE, "imm", "imm.start", "imm.strat", "'imm.strat' is missing.*Did you mean 'imm.start'"),
        (BASE, "imm", "#spread", "(cosh #spread)", "no function 'cosh'"),
        (BASE, "likelihood", "type understocking", "type logcatch", "'logcatch' is unknown or not supported"),
        (BASE, "likelihood", "fleetnames comm", "fleetnames com", "no fleet 'com'.*'comm'"),
        (BASE, "index.data", "3882.9", "many", "'many' is not a number"),
        (BASE, "amounts", "4948", "4948 7", "'7'"),
        (BASE, "params.in", "k 0.158609", "k 9", "'k' starts at 9, outside its bounds"),
        (BASE, "imm", "preylengths imm.lengths", "preylengths mat.lengths", "does not cover.*Gadget refuses too"),
        ("ecosystem/migration-ratios", "migration", "1 3 0.1", "1 9 0.1", "no area 9"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, case, file, old, new, message):
    folder, line = changed(tmp_path, case, (file, old, new))
    with pytest.raises(assess.InputError, match=rf"{re.escape(file)}, line {line}\b.*{message}"):
        assess.load(folder)


def test_shares_that_do_not_sum_to_one_are_scaled_with_a_warning(tmp_path):
    folder, line = changed(tmp_path, "ecosystem/migration-matrices", ("migration", "(- 1 #move.out) 0", "0.2 0"))
    assert any(re.search(rf"migration, line {line}\b.*sum to", text) for text in assess.load(folder).warnings)


def test_a_prey_that_its_predator_never_meets_is_refused(tmp_path):
    folder, _ = changed(tmp_path, "ecosystem/all-together", ("food", "livesonareas 1 2", "livesonareas 3"))
    (folder / "area").write_text((folder / "area").read_text().replace("areas 1 2", "areas 1 2 3", 1))
    with pytest.raises(assess.InputError, match=r"mat, line \d+.*krill.*none of its areas"):
        assess.load(folder)


def test_a_zero_index_follows_gadget_with_a_warning(tmp_path):
    folder, _ = changed(tmp_path, BASE, ("index.data", "3882.9", "0"))
    assert any("-20" in text for text in assess.load(folder).warnings)


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")])
def test_files_load_as_windows_saves_them(tmp_path, encoding, ending):
    folder = RandomModel(3).write(tmp_path)
    expected = assess.load(folder).objective()
    (folder / "gögn").mkdir()
    (folder / "file0").rename(folder / "gögn/tími")
    (folder / "main").write_text((folder / "main").read_text().replace("file0\n", "Gögn\\tími\n"), encoding="utf-8")
    for file in (path for path in folder.rglob("*") if path.is_file()):
        file.write_bytes(f"; þorskur\n{file.read_text(encoding='utf-8')}".replace("\n", ending).encode(encoding))
    assert assess.load(folder).objective() == expected


WORDS = [
    "",
    "0",
    "-1",
    "1e9",
    "0.5",
    "1e308",
    "nan",
    "#",
    "#p0",
    "(",
    ")",
    "(/ 1 0)",
    "main",
    "imm",
    "[component]",
    "x" * 300,
    "99999999999",
]


@settings(max_examples=120)
@given(st.integers(0, 5), st.integers(0, 10**6), st.integers(0, 10**6), st.sampled_from(WORDS))
def test_any_change_gives_a_model_or_a_clear_error(tmp_path_factory, seed, file, position, word):
    model = RandomModel(seed)
    folder = model.write(tmp_path_factory.mktemp("fuzz"))
    names = [
        name for name, text in model.files.items() for _ in range(6 if re.search("stockname|component", text) else 1)
    ]
    path = folder / names[file % len(names)]
    words = list(re.finditer(r"\S+", text := path.read_text()))
    old = words[position % len(words)]
    path.write_text(text[: old.start()] + word + text[old.end() :])
    try:
        loaded = assess.load(folder)
    except assess.InputError as error:
        assert str(folder) in str(error)
    else:
        value, gradient = loaded.objective_and_gradient(None)
        assert np.isfinite([value, *gradient]).all() or loaded.warnings
