"""The command line. Commands import the library inside their bodies, so that `--help` is instant."""

import atexit
import errno
import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from typing import Annotated

import typer

from assess.cli import advice, check, files, fit, growth, mse, precision, report, sample, scenario, simulate
from assess.cli.common import with_verbose
from assess.errors import InputError
from assess.version import __version__

app = typer.Typer(
    help="Age- and size-structured fish stock assessment.\n\nExample: assess init my-stock && assess fit my-stock",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    files.init,
    check.check,
    files.convert,
    files.aggregate,
    simulate.simulate,
    fit.fit,
    fit.bootstrap,
    sample.sample,
    *scenario.COMMANDS,
    precision.precision,
    *advice.COMMANDS,
    mse.mse,
    *report.COMMANDS,
    files.schema,
)
for command in _COMMANDS:
    app.command()(with_verbose(command))
app.add_typer(growth.app, name="growth")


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
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # matrices here are small, and idle threads slow the start
    # Imports and recording make millions of lasting objects. Collecting among them takes a fifth of a short command.
    gc.set_threshold(200_000, 10, 10)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # names may hold letters that the terminal lacks
    warnings.formatwarning = lambda message, *_: f"Warning: {message}\n"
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
