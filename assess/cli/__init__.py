"""The command line. Only the command that runs is built, and it imports the library inside its body."""

import ast
import errno
import importlib
import sys
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from assess.cli.process import hide_optional_libraries, prepare_process
from assess.errors import InputError
from assess.version import __version__

# Under each heading of the help, the commands as MODULE.NAME.
_JOBS = {
    "Set up a model": "files.draft files.init files.convert files.check files.simulate files.aggregate files.schema",
    "Fit it, and find its uncertainty": "fit.fit fit.diagnose fit.bootstrap fit.sample",
    "Give advice": "advice.reference-points advice.project advice.per-recruit advice.growth-error workflows.mse",
    "A working group's year": "workflows.update workflows.compare workflows.report workflows.export",
    "Simulate, and plan the sampling": "scenario.scenario scenario.study workflows.precision",
    "Growth alone": "growth.growth",
}
_MODULES = {own.split(".")[1]: own.split(".")[0] for job in _JOBS.values() for own in job.split()}
_GROWTH = "Estimate growth from a table of fish."


@cache
def _command(name: str) -> object:
    from assess.cli.common import with_flags

    module = importlib.import_module(f"{__name__}.{_MODULES[name]}")
    own = typer.Typer(name=name, help=_GROWTH, no_args_is_help=True, add_completion=False, rich_markup_mode=None)
    for function in module.COMMANDS if name == "growth" else [getattr(module, name.replace("-", "_"))]:
        own.command()(with_flags(function))
    return typer.main.get_command(own)


class _Commands(Mapping[str, object]):
    def __getitem__(self, name: str) -> object:
        return _command(name)

    def __iter__(self) -> Iterator[str]:
        return iter(_MODULES)

    def __len__(self) -> int:
        return len(_MODULES)


class _ByJob(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        settings["commands"] = _Commands()
        super().__init__(**settings)

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for job, commands in _JOBS.items():
            names = [own.split(".")[1] for own in commands.split()]
            with formatter.section(job):
                formatter.write_dl([(f"{name:<16}", _first_sentence(name)) for name in names])


def _first_sentence(name: str) -> str:
    text = _GROWTH if name == "growth" else _docstrings(_MODULES[name])[name.replace("-", "_")]
    return " ".join(text.split()).partition(". ")[0].removesuffix(".") + "."


@cache
def _docstrings(module: str) -> dict[str, str]:
    """From its source, since importing the options of every command would take half as long again."""
    nodes = ast.parse(Path(__file__).with_name(f"{module}.py").read_bytes()).body
    return {node.name: ast.get_docstring(node) or "" for node in nodes if isinstance(node, ast.FunctionDef)}


app = typer.Typer(
    help="Age- and size-structured fish stock assessment.\n\nExample: assess init my-stock && assess fit my-stock",
    cls=_ByJob,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"assess {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. Exit status: 0 done, 2 bad input, 3 did not converge, 130 interrupted."""
    prepare_process()
    hide_optional_libraries(sys.argv[1:])
    try:
        app(prog_name="assess")
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("there is not enough memory for this. Use fewer years, ages, length groups or --jobs.")
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EACCES, errno.EROFS, errno.EDQUOT, errno.EFBIG, errno.ENAMETOOLONG):
            raise
        _fail(f"{error.filename or 'a file'}: {error.strerror}. Check the path, its permissions and the free space.")


def _fail(message: str) -> None:
    for line in message.split("\n"):
        print(f"Error: {line}", file=sys.stderr)
    sys.exit(2)
