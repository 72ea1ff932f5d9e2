"""What the manual says can be checked without running it."""

import re
import shutil
import subprocess
import sys
import tomllib

import jsonschema
import pytest

import assess
from tests.helpers.manual import PAGES, all_commands, blocks, commands_in, parse
from tests.helpers.small import ROOT, environment

COMMANDS = all_commands()


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES)
def test_commands_have_the_flags_that_the_manual_gives_them(page):
    for arguments in commands_in("\n".join(blocks(page, "sh", "text"))):
        parse(arguments)
    options = [option for found in COMMANDS.values() for option in found.params]
    flags = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
    prose = re.sub(r"```.*?```|`(?:python|pip|dask|pytest|\w+\.py)\b.*?`", "", text_of(page), flags=re.S)
    assert set(re.findall(r"[` ](--[a-z][a-z0-9-]*)", prose)) <= flags | {"--help", "--version"}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_commands_help_has_an_example_that_it_accepts(name):
    text = f"{COMMANDS[name].help}\n{COMMANDS[name].epilog}".replace("Example:", "\n").replace(" > ", "\n")
    examples = [arguments for arguments in commands_in(text) if " ".join(arguments).startswith(name)]
    assert examples
    for arguments in examples:
        parse(arguments)


@pytest.mark.parametrize("page", [*PAGES, "CONTRIBUTING.md"])
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), flags=re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"({page})" not in text_of("README.md")] == []


def test_every_key_of_a_stock_file_is_in_the_reference():
    schema = assess.schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table.get("properties", ())}
    reference = text_of("docs/reference/keys.md")
    words = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", reference, flags=re.S))))
    assert keys - words == set()


def test_the_generated_pages_are_current_and_the_site_builds_with_strict_links(tmp_path):
    """In a new process, since other tests register curves and components."""
    shutil.copytree(ROOT / "docs", tmp_path / "docs")
    shutil.copy(ROOT / "mkdocs.yml", tmp_path)
    build = [sys.executable, "-m", "mkdocs", "build"]
    done = subprocess.run(build, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for page in (f"docs/reference/{name}.md" for name in ("keys", "commands", "python")):
        assert (tmp_path / page).read_text(encoding="utf-8") == text_of(page), "Run `mkdocs build`."
    assert "Glossary" in (tmp_path / "site" / "index.html").read_text(encoding="utf-8")


def test_the_schema_accepts_the_examples_and_refuses_a_misspelt_key():
    validator = jsonschema.Draft202012Validator(assess.schema())
    for path in [*ROOT.glob("stocks/*.toml"), *ROOT.glob("examples/*/model.toml")]:
        document = tomllib.loads(path.read_text(encoding="utf-8"))
        validator.validate(document)
        next(iter(document["stocks"].values()))["mortalty"] = 0.2
        assert not validator.is_valid(document)
