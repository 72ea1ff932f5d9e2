"""What every estimator returns."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from assess.errors import InputError, some
from assess.growth.estimate import GrowthFit
from assess.growth.fish import Fish
from assess.growth.fits import GrowthFits
from assess.growth.storage import read, save
from assess.growth.summary import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class GrowthResult(GrowthFits):
    """What a growth estimator returns: its `GrowthFits`, which can also be drawn and saved."""

    def figure(self) -> "Figure":
        """The fit and its residuals. A result that was loaded has no fish, so it shows the curves alone."""
        from assess.growth.figures import draw

        return draw(self)

    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write result.nc and tidy tables, and with `report` also growth.png and report.html."""
        save(self, Path(folder), report=report)

    def __repr__(self) -> str:
        return "\n".join([summary(self), *(f"Warning: {warning}" for warning in self.warnings)])


def load_result(path: str | Path) -> GrowthResult:
    """The result that `GrowthResult.save` or a command wrote to this folder, or to this ``result.nc``.

    Parameters
    ----------
    path : path
        A folder, or its result.nc.

    Returns
    -------
    GrowthResult
    """
    return GrowthResult(**vars(read(path)))


def gather(
    kind: str,
    fish: Fish,
    fits: dict[str, GrowthFit],
    settings: dict[str, Any],
    *,
    failures: dict[str, str] | None = None,
    warnings: list[str] | None = None,
    **rest: Any,
) -> GrowthResult:
    """A result with the warnings of the sample and of each fit. A warning that fits share is given once."""
    failures = failures or {}
    if not fits:
        raise InputError(f"no fit could be made: {next(iter(failures.values()))}")
    owners: dict[str, list[str]] = {}
    for label, fit in fits.items():
        for warning in fit.warnings:
            owners.setdefault(warning, []).append(label)
    found = [text if len(labels) == len(fits) else f"{some(labels)}: {text}" for text, labels in owners.items()]
    found += [f"{label} was not fitted: {reason}" for label, reason in failures.items()]
    return GrowthResult(
        kind=kind,
        fits=fits,
        failures=failures,
        warnings=(*fish.warnings, *(warnings or []), *found),
        left_out=fish.left_out,
        settings=settings | {"data": fish.source, "data_digest": fish.digest()},
        **rest,
    )
