"""How well scenarios are recovered, and what Paper IV costs.

python benchmarks/studies.py recovery        the nine scenarios, without noise and with the default settings
python benchmarks/studies.py cost FOLDER     the time of a study, from its result, and that of 31,500 such fits
"""

import sys
import tempfile
from pathlib import Path

from assess import load_result
from assess.scenarios import study

NINE = """
format = 1
[factors]
noise = [false, true]
model = ["cod", "flatfish", "capelin"]
fishery = ["fish-down", "two-way-trip", "flat-msy"]
"""
PAPER_IV_FITS = 31_500


def recovery():
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "nine.toml")).write_text(NINE)
        tables = study(file, jobs=1, progress=True).tables()
    keys, wanted = ["noise", "model", "fishery"], ["ssb", "depletion", "growth.linf", "growth.k"]
    errors = 100 * tables["estimates"].pivot(index=keys, columns="quantity", values="relative_error")[wanted]
    fits = tables["fits"].set_index(keys)[["converged", "evaluations", "seconds"]]
    print("Relative errors in %", errors.join(fits).round(3).to_string(), sep="\n")
    print("Absolute errors in %", errors.abs().groupby("noise").agg(["median", "max"]).round(3).to_string(), sep="\n")


def cost(folder):
    dataset = load_result(folder).dataset
    stocks = dataset["factor_level"].sel(factor="stock").values
    for stock in dict.fromkeys(stocks):
        own = dataset.isel(scenario=stocks == stock)
        print(f"{stock}: {float(own.seconds.mean()):.2f} s and {float(own.evaluations.mean()):,.0f} evaluations a fit")
    seconds = float(dataset["seconds"].mean())
    pilots = dataset.attrs["core_hours"] - float(dataset["seconds"].sum()) / 3600
    print(f"{int(dataset['converged'].sum())} of {dataset['converged'].size} fits converged, in {seconds:.2f} s each")
    print(f"{PAPER_IV_FITS:,} fits: {pilots + seconds * PAPER_IV_FITS / 3600:.1f} core-hours, {pilots:.2f} in pilots")


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["recovery"]:
            recovery()
        case ["cost", folder]:
            cost(folder)
        case _:
            sys.exit(__doc__)
