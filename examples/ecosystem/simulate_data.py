"""Simulate the data of this example from truth.csv: python examples/ecosystem/simulate_data.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import assess

HERE = Path(__file__).parent
YEARS, AREAS = range(2005, 2025), ["north", "south"]
ROWS = {
    "cod_index": {"year": YEARS, "step": [2], "area": AREAS},
    "cod_areas": {"year": YEARS, "step": [2, 4], "area": AREAS},
    "capelin_index": {"year": YEARS, "step": [2, 4], "area": AREAS},
    "stomachs": {"year": YEARS[::2], "step": [3], "area": AREAS, "length": [16, 40, 64], "prey": ["capelin", "other"]},
}


def main():
    rng = np.random.default_rng(2005)
    for stock, mean in (("cod", 1e7), ("capelin", 5e9)):
        numbers = (mean * rng.lognormal(0, 0.4, len(YEARS))).round(-5)
        pd.DataFrame({"year": YEARS, "numbers": numbers}).to_csv(HERE / f"data/{stock}_recruits.csv", index=False)
    # The model first reads rows that hold 1, and its predictions then take their place.
    for name, axes in ROWS.items():
        rows = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
        rows.assign(value=1).to_csv(HERE / f"data/{name}.csv", index=False)
    truth = assess.Result(assess.load(HERE, params=HERE / "truth.csv").simulate())
    for name, axes in ROWS.items():
        table = truth.fitted(name).rename(columns={"group": "prey", "predicted": "value"})
        if name in ("cod_areas", "stomachs"):
            table["value"] /= 2  # two rows of 1 were a sample, and shares are wanted
        table[[*axes, "value"]].to_csv(HERE / f"data/{name}.csv", index=False, float_format="%.8g")


if __name__ == "__main__":
    main()
