"""A plain install has all that the package imports."""

import ast
import re
import sys
import tomllib
from importlib import metadata

from tests.helpers.small import ROOT

OF_EXTRAS = {"arviz", "distributed", "nutpie"}  # each is asked for by name where it is missing


def test_every_import_is_a_declared_dependency():
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    names = {re.match(r"[\w-]+", text)[0].lower() for text in declared}
    imported = set()
    for file in (ROOT / "assess").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {node.module} if isinstance(node, ast.ImportFrom) else {own.name for own in node.names}
    foreign = {name.partition(".")[0] for name in imported} - {"assess", *sys.stdlib_module_names, *OF_EXTRAS}
    owners = metadata.packages_distributions()
    assert {name for name in foreign if not names & {own.lower().replace("_", "-") for own in owners[name]}} == set()
