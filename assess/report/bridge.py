"""Another program's numbers beside ours: what a reviewer needs before accepting a change of software."""

import pandas as pd

from assess import style
from assess.model import bridge
from assess.model.view import View
from assess.report import marks
from assess.report.canvas import Canvas
from assess.report.parts import Chart, Parts
from assess.results.tables import Table


def comparison(source: View) -> Parts:
    if "other_program" not in source.attrs or "bridge" not in source.dataset.dims:
        return
    program, names = source.attrs["other_program"], list(bridge.largest_differences(source.dataset))
    values = "fitted here" if source.attrs.get("fitted", source.kind != "simulation") else "as they were given"
    origin = f"Theirs are from {source.attrs['other_file']}, and our parameters are {values}."
    yield f"{bridge.verdict(source.dataset)[1]} {origin}"

    def draw(canvas: Canvas, table: pd.DataFrame) -> None:
        above, below = (canvas.panels(len(names), height=height) for height in (1.7, 1.0))
        for name, panel, gaps in zip(names, above, below, strict=True):
            ours, theirs = table[f"own_{name}"], table[f"other_{name}"]
            panel.plot(table["year"], ours, color=style.BLUE, label="assess")
            panel.plot(table["year"], theirs, "o", color=style.BLACK, markersize=1.5, label=program)
            gaps.plot(table["year"], 100 * (ours / theirs.where(theirs > 0) - 1), color=style.VERMILION)
            marks.label(panel.yaxis, source.names[name], source.units(name), zero=True)
            marks.label(gaps.yaxis, "Difference", "%")
            marks.whole(panel.xaxis, "")
            marks.whole(gaps.xaxis)

    if names:
        table = source.frame(*[f"{whose}_{name}" for name in names for whose in ("own", "other")])
        yield Chart("bridge", f"Beside {program}", "", table, draw, wide=True)
    table = source.columns("bridge", "other", "own")
    shown = {"Component": table["bridge"], program: table["other"].map("{:.6g}".format)}
    shown |= {
        "assess": table["own"].map("{:.6g}".format),
        "Difference": (table["own"] - table["other"]).map("{:+.2g}".format),
    }
    if len(table):
        yield Table("Likelihood components", "", pd.DataFrame(shown), bridge.differing_scores(source.dataset))
