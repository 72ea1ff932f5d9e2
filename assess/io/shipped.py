"""The stocks and examples that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: str) -> Path:
    """`stocks` or `examples`: inside an installed package, and beside it in a checkout."""
    inside = _PACKAGE / "shipped" / name
    return inside if inside.is_dir() else _PACKAGE.parent / name


def shipped_models() -> dict[str, Path]:
    return {file.stem: file for file in sorted(shipped_folder("stocks").glob("*.toml"))}
