"""assess fit, diagnose, bootstrap and sample"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

import assess
from assess.cli.common import STORE, ModelArgument, Reported, deliver, loaded, output_folder
from assess.estimate.options import BootstrapOptions, DiagnoseOptions, FitOptions, SampleOptions

if TYPE_CHECKING:
    from assess.model.result import Result


def _run(
    job: Callable[..., "Result"],
    model: str,
    options: FitOptions | DiagnoseOptions | BootstrapOptions | SampleOptions,
    how: Reported,
) -> None:
    found = loaded(model, options.params)
    folder = output_folder(how.output, found.name, job.__name__)
    if not isinstance(options, FitOptions):
        options = replace(options, store=folder / STORE)
    deliver(job(found, **vars(replace(options, params=None, changes=None))), folder, how, options.jobs)


def fit(model: ModelArgument, options: FitOptions, how: Reported) -> None:
    """Estimate a model's free parameters.

    Example: assess fit examples/cod --reweight -o results/cod
    """
    _run(assess.fit, model, options, how)


def diagnose(
    model: ModelArgument,
    options: DiagnoseOptions,
    how: Reported,
    no_profiles: Annotated[bool, typer.Option("--no-profiles", help="Skip the default profiles.")] = False,
) -> None:
    """Check whether a fit can be trusted.

    It runs retrospective peels, hindcasts, jitters, likelihood profiles, fits without each survey, a self-test on
    simulated data and tests of the residuals. The same command resumes.

    Example: assess diagnose examples/cod --profile cod.mortality=0.1:0.3:5
    """
    _run(assess.diagnose, model, replace(options, profiles=options.profiles or ()) if no_profiles else options, how)


def bootstrap(model: ModelArgument, options: BootstrapOptions, how: Reported) -> None:
    """Give intervals by the spatial bootstrap. The same command resumes, and a larger -n adds replicates.

    Example: assess bootstrap examples/cod -n 100
    """
    _run(assess.bootstrap, model, options, how)


def sample(model: ModelArgument, options: SampleOptions, how: Reported) -> None:
    """Draw from the posterior by MCMC. The same command resumes, and more --chains add to those that are done.

    Example: assess sample examples/pacific-hake
    """
    _run(assess.sample, model, options, how)
