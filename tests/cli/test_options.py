"""An option is stated once, and the function, its docstring and its flag follow."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import pytest
import typer
from typer.testing import CliRunner

from assess import InputError
from assess.cli.common import with_flags
from assess.options import Changed, Options, Parallel, job, option


@dataclass(frozen=True)
class Trial(Changed, Parallel):
    draws: int = option(5, "The number of draws.", what="the number of draws", low=1, flags=["-n"])
    _: KW_ONLY
    shares: Sequence[float] = option((), "Some shares.")
    noisy: bool = option(True, "Whether to add noise.")
    method: str | None = option(None, "How to draw.", choices=["resample", "curve"])


@job(Trial)
def trial(model, options: Options):
    """Try.

    Parameters
    ----------
    model : str
        Any.

    Returns
    -------
    tuple
    """
    return model, options


def test_the_function_takes_the_options_as_keywords():
    assert trial("cod", 3, noisy=False) == trial(model="cod", draws=3, noisy=False) == ("cod", Trial(3, noisy=False))
    assert list(inspect.signature(trial).parameters)[:3] == ["model", "draws", "shares"]
    assert "    Any.\ndraws : int\n    The number of draws.\n" in trial.__doc__.partition("Returns")[0]
    with pytest.raises(TypeError, match="drawz"):
        trial("cod", drawz=3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"draws": 0}, "number of draws is 0"),
        ({"draws": 2.5}, "whole number"),
        ({"draws": None}, "number of draws is None"),
        ({"method": "curv"}, "Did you mean 'curve'"),
    ],
)
def test_values_are_checked(given, message):
    with pytest.raises(InputError, match=message):
        trial("cod", **given)


def test_flags_give_the_same_options():
    app, got = typer.Typer(), []

    def command(model: str, options: Trial) -> None:
        got.append((model, options))

    app.command()(with_flags(command))
    for line in ("cod", "cod -n 2 --shares 0.1 --shares 0.2 --no-noisy --set a=1 --set b=x.csv --jobs 2"):
        CliRunner().invoke(app, line.split(), catch_exceptions=False)
    assert got == [
        ("cod", Trial(progress=True)),
        ("cod", Trial(2, shares=[0.1, 0.2], noisy=False, changes={"a": 1, "b": "x.csv"}, jobs=2, progress=True)),
    ]
