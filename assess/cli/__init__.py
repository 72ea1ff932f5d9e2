"""The command line. Commands import the library inside their bodies, so that `--help` is instant."""

import sys

import typer

from assess.cli import growth
from assess.errors import InputError

app = typer.Typer(
    help="Age- and size-structured fish stock assessment.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(growth.app, name="growth")


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    """Run a command. Exit status: 0 done, 2 bad input, 3 did not converge, 130 interrupted."""
    try:
        app(prog_name="assess")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
