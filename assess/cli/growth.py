"""`assess growth ...`: growth curves from a table of fish, with no stock file."""

import typer

app = typer.Typer(help="Estimate growth from a table of fish.", no_args_is_help=True, rich_markup_mode=None)
