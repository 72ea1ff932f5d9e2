"""The small models of tests/data/faults, each of which stands for a kind of mistake."""

from pathlib import Path

import assess

FAULTS = Path(__file__).resolve().parents[1] / "data/faults"


def load(name):
    folder = FAULTS / name
    return assess.load(folder, folder / "params.in" if (folder / "params.in").exists() else None)
