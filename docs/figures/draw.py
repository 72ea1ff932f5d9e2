"""Draw the figures of the three guides, from the folder `results` that their commands leave: python draw.py results"""

import sys
from pathlib import Path

import assess

FIGURES = {
    "drafted": ("ssb", "fit-spring_index", "growth"),
    "futures": ("scenario-ssb", "scenario-trade-off"),
    "bootstrap": ("replicates",),
    "points": ("kobe",),
}

if __name__ == "__main__":
    for result, names in FIGURES.items():
        charts = assess.report.figures(Path(sys.argv[1], result))
        for name in names:
            charts[name]().savefig(Path(__file__).with_name(f"{name}.png"), dpi=100)
