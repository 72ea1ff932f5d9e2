"""The manual's pages and code blocks, and the program's commands."""

import json
import re
import shlex
from functools import cache

import typer

from assess.cli import app
from tests.helpers.small import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]
RELEASED = json.loads((ROOT / "tests/release/manual.json").read_text(encoding="utf-8"))


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), flags=re.S | re.M)
    return [text for language, text in found if language in languages]


def commands_in(text):
    """The arguments of each `assess ...` that starts a line or follows `&&`."""
    parts = (part.strip() for line in text.replace("\\\n", " ").split("\n") for part in line.split(" && "))
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("assess ")]


def commands_of(page):
    """The commands that a page shows, then any others that it showed in the last release."""
    shown = commands_in("".join(blocks(page, "sh", "text")))
    released = commands_in("\n".join(RELEASED.get(page, {}).get("commands", [])))
    return shown + [arguments for arguments in released if arguments not in shown]


def programs_of(page):
    """The Python programs that a page shows, then any others that it showed in the last release."""
    return list(dict.fromkeys(blocks(page, "python") + RELEASED.get(page, {}).get("programs", [])))


@cache
def all_commands(group=None, path=()):
    """Each command of the program, by its words."""
    found = {}
    for name, inner in (group or typer.main.get_command(app)).commands.items():
        words = (*path, name)
        found |= all_commands(inner, words) if hasattr(inner, "commands") else {" ".join(words): inner}
    return found


def parse(arguments):
    """Raise an error unless the program accepts these arguments."""
    commands = all_commands()
    name = next(name for name in commands if arguments[: len(name.split())] == name.split())
    commands[name].make_context(name, arguments[len(name.split()) :])
