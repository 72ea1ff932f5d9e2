"""Raw tables of a small stock, from a monthly model by age that shares no code with the package."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

YEARS, AGES, MORTALITY, K, T0 = range(2001, 2013), np.arange(16), 0.6, 0.5, -0.3
STRATA = {"north": (1000.0, 0.7), "south": (3000.0, 0.3)}  # square km, and the share of the stock
_LENGTHS = np.arange(1.5, 60)
_WEIGHTS, _MATURE = 1e-5 * _LENGTHS**3, expit(_LENGTHS - 24)


def raw_tables(
    surveys: Mapping[str, int], *, linfs: Sequence[float] = (40,), survey_l50: float = 17, hauls: int = 12
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables by name, and the SSB in kg of the first sex by year and month, at the start of that month.

    Each of the `surveys` runs in its month, and takes every large fish in the path of its trawl.
    """
    rng, rows = np.random.default_rng(1), {name: [] for name in ("hauls", "fish", "trawl_samples", "landings")}
    numbers, ssb = np.tile(1e7 * np.exp(-MORTALITY * AGES), (len(linfs), 1)), {}

    def sampled(fish: np.ndarray, count: int, **keys: object) -> pd.DataFrame:
        sex, age, group = np.unravel_index(rng.choice(fish.size, count, p=fish.ravel() / fish.sum()), fish.shape)
        mature = (rng.random(count) < _MATURE[group]).astype(int)
        own = {"length_cm": _LENGTHS[group], "age": age, "sex": np.array(["F", "M"])[sex], "maturity": mature}
        return pd.DataFrame(keys | own | {"weight_kg": _WEIGHTS[group]})

    def by_length(time: float) -> np.ndarray:
        mean = np.multiply.outer(linfs, 1 - np.exp(-K * (AGES + time - T0)))[..., None]
        density = np.exp(-0.5 * ((_LENGTHS - mean) / (1 + 0.04 * mean)) ** 2)
        return numbers[..., None] * density / density.sum(axis=-1, keepdims=True)

    for year in range(YEARS[0] - 10, YEARS[-1] + 1):
        rate = 0.2 + 0.4 * np.sin(max(year - YEARS[0], 0) / 4)
        for month in range(1, 13):
            ssb[year, month] = by_length((month - 1) / 12)[0].sum(axis=0) @ (_WEIGHTS * _MATURE)
            fish = by_length((month - 0.5) / 12) * np.exp(-MORTALITY / 24)
            caught = fish * expit(0.6 * (_LENGTHS - 25)) * rate / 12
            numbers = numbers * np.exp(-MORTALITY / 12) - caught.sum(axis=-1) * np.exp(-MORTALITY / 24)
            if year not in YEARS:
                continue
            landed = {"year": year, "month": month, "fleet": "trawl", "landings_t": (caught @ _WEIGHTS).sum() / 1000}
            rows["landings"].append(pd.DataFrame([landed]))
            if month % 3 == 2:
                rows["trawl_samples"].append(sampled(caught, 25, year=year, month=month, sample=f"{year}-{month}"))
            reached = (fish - caught / 2) * expit(0.8 * (_LENGTHS - survey_l50))
            for survey, place in ((name, n) for name in surveys if surveys[name] == month for n in range(hauls)):
                stratum, (area, share) = list(STRATA.items())[place % 2]
                count = rng.poisson(reached.sum() * share / area * 0.02 * rng.gamma(4, 1 / 4))
                keys = {"survey": survey, "haul": f"{survey}-{year}-{place}"}
                rows["fish"].append(own := sampled(reached, count, **keys))
                haul = {"date": f"{year}-{month:02}-15", "stratum": stratum, "swept_km2": 0.02, "catch_number": count}
                rows["hauls"].append(pd.DataFrame([keys | haul | {"catch_kg": own["weight_kg"].sum()}]))
                rows["fish"][-1] = own.head(15)
        numbers = np.c_[np.full(len(linfs), 1e7 * rng.lognormal(-0.08, 0.4)), numbers[:, :-1]]
    tables = {name: pd.concat(own, ignore_index=True) for name, own in rows.items()}
    tables["strata"] = pd.DataFrame({"stratum": list(STRATA), "area_km2": [area for area, _ in STRATA.values()]})
    return tables, pd.Series(ssb).unstack().loc[YEARS]


def written(tables: Mapping[str, pd.DataFrame], folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder
