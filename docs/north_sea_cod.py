"""Draw north-sea-cod.png: the example's fit beside SAM's own estimates."""

from pathlib import Path

import pandas as pd

import assess
from assess import style

HERE = Path(__file__).parents[1] / "examples" / "north-sea-cod"
PANELS = {"ssb": ("SSB (thousand t)", 1e-6), "recruits": ("Recruits (million)", 1e-6), "f_bar": ("F, ages 2 to 4", 1)}
IN_OUR_UNITS = {"ssb": 1e3, "recruits": 1e3, "f_bar": 1}  # SAM's are tonnes and thousands

if __name__ == "__main__":
    charts, sam = assess.report.figures(assess.fit(assess.load(HERE))), pd.read_csv(HERE / "sam.csv")
    with style.figure(9, 2.3) as figure:
        for panel, (name, (label, factor)) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
            own = charts[name if name in charts else "f"].table
            panel.fill_between(own["year"], factor * own["lower"], factor * own["upper"], alpha=0.2, linewidth=0)
            panel.plot(own["year"], factor * own["estimate"], label="assess, with its 95% interval")
            panel.plot(
                sam["year"], factor * IN_OUR_UNITS[name] * sam[name], "o", color="k", markersize=1.5, label="SAM"
            )
            panel.set_ylim(bottom=0)
            panel.set_title(label)
        figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        figure.savefig(Path(__file__).with_name("north-sea-cod.png"), dpi=110)
