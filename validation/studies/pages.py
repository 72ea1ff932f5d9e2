"""The figures, tables and conclusions of docs/paper-iv.md and docs/paper-v.md, from the results of the two studies."""

import argparse
from pathlib import Path

import paper_iv
import paper_v

import assess
from assess.io.output import write_csv

PAGES = Path(__file__).resolve().parents[2] / "docs" / "papers"

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--iv", help="the result of paper-iv.toml")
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
        for key, figure in paper.figures(fits):
            figure.savefig(given.output / f"simulated-{name}-{key}.png", dpi=100)
        for key, table in paper.tables(result, fits).items():
            write_csv(table.round(4), given.output / f"simulated-{name}-{key}.csv")
            print(table.round(3).to_string(index=False) if len(table) < 100 else "", end="\n\n")
