"""The command line. Commands import the library inside their bodies, so that `--help` is instant."""

import errno
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from assess.cli import advice, files, fit, growth, scenario, workflows
from assess.cli.common import with_flags
from assess.cli.process import prepare_process
from assess.errors import InputError
from assess.version import __version__


class _ByJob(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        jobs: dict[str, list[tuple[str, str]]] = {}
        for name, own in self.commands.items():
            jobs.setdefault(own.rich_help_panel, []).append((f"{name:<16}", own.get_short_help_str(200)))  # type: ignore[attr-defined]
        for job, rows in jobs.items():
            with formatter.section(job):
                formatter.write_dl(rows)


app = typer.Typer(
    help="Age- and size-structured fish stock assessment.\n\nExample: assess init my-stock && assess fit my-stock",
    cls=_ByJob,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_JOBS: dict[str, tuple[Callable[..., None], ...]] = {
    "Set up a model": (
        files.draft,
        files.init,
        files.convert,
        files.check,
        files.simulate,
        files.aggregate,
        files.schema,
    ),
    "Fit it, and find its uncertainty": (fit.fit, fit.diagnose, fit.bootstrap, fit.sample),
    "Give advice": (*advice.COMMANDS, workflows.mse),
    "A working group's year": (workflows.update, workflows.compare, workflows.report, workflows.export),
    "Simulate, and plan the sampling": (*scenario.COMMANDS, workflows.precision),
}
for job, commands in _JOBS.items():
    for command in commands:
        app.command(rich_help_panel=job)(with_flags(command))
app.add_typer(growth.app, name="growth", rich_help_panel="Growth alone")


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
