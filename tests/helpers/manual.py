"""The manual's pages and code blocks, and the program's commands."""

import re
import shlex

import typer

from assess.cli import app
from tests.helpers.small import ROOT

PAGES = ["README.md", *sorted(f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md"))]


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), flags=re.S | re.M)
    return [text for language, text in found if language in languages]


def commands_in(text):
    """The arguments of each `assess ...` that starts a line or follows `&&`."""
    parts = (part.strip() for line in text.replace("\\\n", " ").split("\n") for part in line.split(" && "))
    return [shlex.split(part, comments=True)[1:] for part in parts if part.startswith("assess ")]


def all_commands(group=None, path=()):
    """Each command of the program, by its words."""
    found = {}
    for name, inner in (group or typer.main.get_command(app)).commands.items():
        words = (*path, name)
        found |= all_commands(inner, words) if hasattr(inner, "commands") else {" ".join(words): inner}
    return found
