"""The figures, tables and conclusions of docs/paper-iv.md and docs/paper-v.md, from the results of the studies."""

import argparse
from pathlib import Path

import pandas as pd
import paper_iv
import paper_v
import sensitivity

import assess
from assess.io.output import write_csv

PAGES = Path(__file__).resolve().parents[2] / "docs" / "papers"


def keep(folder, paper, figures, tables):
    for key, figure in figures:
        figure.savefig(folder / f"simulated-{paper}-{key}.png", dpi=100)
    for key, table in tables.items():
        write_csv(table.round(4), folder / f"simulated-{paper}-{key}.csv")
        print(table.round(3).to_string(index=False) if len(table) < 100 else "", end="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iv", help="the result of paper-iv.toml")
    parser.add_argument("--starts", help="the result of paper-iv-starts.toml, to compare with --iv")
    parser.add_argument("--histories", nargs=2, help="the result of paper-iv-histories.toml, and that of drafted.py")
    parser.add_argument("--v", help="the result of paper-v.toml")
    parser.add_argument("-o", "--output", type=Path, default=PAGES)
    given = parser.parse_args()
    given.output.mkdir(exist_ok=True)
    for name, paper in (("iv", paper_iv), ("v", paper_v)):
        if getattr(given, name) is None:
            continue
        result = assess.load_result(getattr(given, name))
        converged, fits = result.dataset["converged"].values, paper.fits_of(result)
        print(f"\nPaper {name.upper()}: {converged.sum():,} of {converged.size:,} data sets converged")
        keep(given.output, name, paper.figures(fits), paper.tables(result, fits))
    if given.starts:
        cells = sensitivity.other_starts(assess.load_result(given.iv), assess.load_result(given.starts))
        print(f"{cells['same'].sum()} of {len(cells)} cells have the same median from both sets of start values")
        keep(given.output, "iv", [], {"starts": cells})
    if given.histories:
        drafts = pd.read_csv(Path(given.histories[1], "drafts.csv"))
        figure, table = sensitivity.beside_drafts(assess.load_result(given.histories[0]), drafts)
        keep(given.output, "iv", [("drafted", figure)], {"drafted": table})
