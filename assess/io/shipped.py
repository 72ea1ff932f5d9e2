"""The stocks and examples that come with the package."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: str) -> Path:
    """`stocks` or `examples`: inside an installed package, and beside it in a checkout."""
    inside = _PACKAGE / "shipped" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def shipped_models() -> dict[str, Path]:
    """Stocks by name, and examples by their path in a checkout, unless the working folder has that path."""
    stocks = {file.stem: file for file in sorted(shipped_folder("stocks").glob("*.toml"))}
    examples = {
        f"examples/{file.parent.name}": file for file in sorted(shipped_folder("examples").glob("*/model.toml"))
    }
    return stocks | {name: file for name, file in examples.items() if not os.path.lexists(name)}
