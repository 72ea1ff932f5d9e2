"""A model's yield and spawners per recruit if its fleets took all fish above a length, and none below."""

import numpy as np

from assess.advice.basis import Basis
from assess.advice.equilibrium import PerRecruit
from assess.engine.summary import f_kind
from assess.model.loading import completed
from assess.model.objective import Objective
from assess.model.series import Series

_NAME, _LENGTHS = "knife_edge_of_first_capture", 14


def by_first_capture(steady: PerRecruit, f: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lengths at first capture, and the yield and spawners per recruit by length and F."""
    basis, spec = steady.basis, steady.basis.spec
    stocks = [spec.file.stocks[name] for name in spec.summary_stocks]
    edges = np.unique(np.concatenate([(stock.prey_lengths or stock.lengths)[:-1] for stock in stocks]))
    lengths = edges[:: -(-len(edges) // _LENGTHS)]

    # A further fleet, too slight to show in the history, leaves alone any formula that names the others' gear.
    control = "fishing_mortality" if f_kind(spec) == "instantaneous F" else "harvest_rate"
    changes = {
        ("parameters",): {
            **spec.document.get("parameters", {}),
            _NAME: {"start": float(edges[0]), "bounds": [float(edges[0]), float(edges[-1]) + 1]},
        },
        ("fleets", _NAME): {"selectivity": f"length > {_NAME}", "stocks": list(spec.summary_stocks), control: 1e-30},
    }
    series = Series(objective := Objective(completed(spec.with_values(changes), spec.folder)))  # type: ignore[arg-type]
    pattern: dict[tuple[int, str], float] = {}
    for (_, step, area), rate in zip(basis.future.drivers, basis.rates(1.0) * basis.own_drivers, strict=True):
        pattern[step, area] = pattern.get((step, area), 0.0) + rate
    shares = np.array([pattern.get((step, area), 0.0) * (name == _NAME) for name, step, area in series.future.drivers])

    values, found = basis.future.objective.values(basis.x), np.full((2, len(lengths), len(f)), np.nan)
    for row, length in enumerate(lengths):
        x = np.array([(values | {_NAME: length})[name] for name in objective.names])
        edged = PerRecruit(Basis(series, x, basis.recent_years, shares=shares))
        points = [edged.at_level(level) for level in np.unique(np.minimum(f, edged.basis.highest)).tolist()]
        # Over several areas, the F that is reached differs a little from the level.
        reached = np.array([point.f for point in points]) * (1 + 1e-9)
        for table, name in zip(found, ("catch", "ssb"), strict=True):
            table[row] = np.interp(
                f, reached, [getattr(point, name) / point.recruits for point in points], right=np.nan
            )
    return lengths, found[0], found[1]
