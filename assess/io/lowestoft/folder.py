"""Which file of a folder holds what: by an index file, or by the usual names."""

import re
from pathlib import Path

from assess.errors import InputError
from assess.io.text import read_text, resolve

NAMES = {
    "landings": ("la", "caton", "land"),
    "catch": ("cn", "canum"),
    "catch_weight": ("cw", "weca"),
    "stock_weight": ("sw", "west"),
    "mortality": ("nm", "natmor"),
    "maturity": ("mo", "matprop", "propmat"),
    "f_before_spawning": ("pf", "fprop", "propf"),
    "m_before_spawning": ("pm", "mprop", "propm"),
    "retention": ("lf",),
    "landed_weight": ("lw",),
    "discard_weight": ("dw",),
    "surveys": ("survey", "surveys", "fleet", "tun", "tuning"),
}
_IN_AN_INDEX = 8  # it lists so many in the order above; then perhaps two files of F, and the surveys


def _named(folder: Path, names: tuple[str, ...]) -> list[Path]:
    files = (path for path in sorted(folder.iterdir()) if path.suffix.lower() in (".dat", ".txt", ".idx", ".ind", ""))
    return [path for path in files if path.is_file() and re.split(r"[-_. ]", path.stem.lower())[-1] in names]


def _index_of(path: Path) -> Path | None:
    if path.is_dir():
        listed = [*_named(path, ("index", "idx", "ind", "low")), *sorted(path.glob("*.idx"))]
        return next(filter(None, map(_index_of, listed)), None)
    if path.suffix.lower() not in (".dat", ".txt", ".idx", ".ind") or path.stat().st_size > 10_000:
        return None
    lines = [line.strip() for line in read_text(path).split("\n")[1:] if line.strip()]
    names = all(re.search(r"\.\w+", line) and re.search("[A-Za-z]", line) for line in lines[1 : 1 + _IN_AN_INDEX])
    return path if len(lines) > _IN_AN_INDEX and lines[0].split()[0].isdigit() and names else None


def is_lowestoft(path: Path) -> bool:
    if path.is_dir() and any((path / name).exists() for name in ("model.toml", "main", "result.nc")):
        return False
    return path.exists() and bool(_index_of(path) or (path.is_dir() and _named(path, NAMES["catch"])))


def _beside(folder: Path, name: str) -> str:
    last = re.split(r"[/\\]", name)[-1]
    return last if (folder / last).is_file() and not (folder / name).is_file() else name


def files_of(path: Path) -> dict[str, Path]:
    folder, found = path if path.is_dir() else path.parent, {}
    if index := _index_of(path):
        lines = [(number, line.strip()) for number, line in enumerate(read_text(index).split("\n"), 1) if line.strip()]
        listed = [(f"{index}, line {number}", name) for number, name in lines if number > 1][1:]
        # An index often holds the paths of the computer on which it was written.
        listed = [(where, _beside(folder, name)) for where, name in listed]
        found = {
            kind: resolve(folder, name, where)
            for kind, (where, name) in zip(NAMES, listed[:_IN_AN_INDEX], strict=False)
        }
        if len(rest := listed[_IN_AN_INDEX:]) in (1, 3):
            found["surveys"] = resolve(folder, rest[-1][1], rest[-1][0])
    for kind, names in NAMES.items():
        if kind not in found and (matches := _named(folder, names)):
            if len(matches) > 1:
                cause = f"both {matches[0].name} and {matches[1].name} could hold the {kind.replace('_', ' ')}"
                raise InputError(cause, str(folder), "Keep one, or name an index file.")
            found[kind] = matches[0]
    for kind in ("catch", "catch_weight", "stock_weight", "mortality", "maturity", "surveys"):
        if kind not in found:
            remedy = f"Add {NAMES[kind][0]}.dat or {NAMES[kind][1]}.txt, or list the files in an index file."
            raise InputError(f"there is no file of the {kind.replace('_', ' ')}", str(folder), remedy)
    return found
