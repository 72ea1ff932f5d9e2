"""A stock of six ages, and its equilibria in closed form."""

import numpy as np
import pandas as pd
import tomlkit

import assess

WEIGHT = np.array([0.1, 0.4, 0.9, 1.5, 2, 2.5])
MATURITY = np.array([0, 0, 0.5, 1, 1, 1])
SELECTIVITY = np.array([0.1, 0.5, 1, 1, 1, 1])


def by_age(folder, changes, **tables):
    """Each dotted key's entry is replaced as a whole, and each table is saved as NAME.csv."""
    fish = {"ages": [0, 5], "mortality": 0.3, "weight": WEIGHT.tolist(), "maturity": MATURITY.tolist()}
    fish |= {"initial": {"equilibrium": True}, "recruitment": {"numbers": 1000}}
    document = {"format": 1, "time": {"years": [2001, 2010]}, "stocks": {"fish": fish}}
    for key, content in changes.items():
        *above, last = key.split(".")
        table = document
        for name in above:
            table = table.setdefault(name, {})
        table[last] = content
    (folder / "model.toml").write_text(tomlkit.dumps(document))
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / f"{name}.csv", index=False)
    return assess.load(folder)


def per_recruit(f):
    """The numbers at each age."""
    deaths = 0.3 + f * SELECTIVITY
    numbers = np.exp(deaths - np.cumsum(deaths))
    numbers[-1] /= 1 - np.exp(-deaths[-1])
    return numbers


def ssb_at(f):
    """Of 1,000 recruits."""
    return 1000 * float(per_recruit(f) @ (WEIGHT * MATURITY))


def catch_at(f):
    deaths = 0.3 + f * SELECTIVITY
    return 1000 * float(per_recruit(f) @ (WEIGHT * f * SELECTIVITY / deaths * (1 - np.exp(-deaths))))
