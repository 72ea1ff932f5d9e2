"""The small models of tests/data/faults, each of which stands for a kind of mistake."""

from pathlib import Path

import assess
from assess.model.loading import completed

FAULTS = Path(__file__).resolve().parents[1] / "data/faults"


def load(name):
    folder = FAULTS / name
    return assess.load(folder, folder / "params.in" if (folder / "params.in").exists() else None)


def changed(name, changes):
    """Each dotted key's entry is replaced as a whole."""
    return assess.Model(completed(load(name).spec.with_values(changes), FAULTS / name))
