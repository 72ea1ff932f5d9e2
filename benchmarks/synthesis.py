"""The Stock Synthesis models of ../shared/synthesis beside that program's summaries: python benchmarks/synthesis.py

Differences are the largest at the .par file. A fit starts from the control file's values, on one core.
"""

import time
from pathlib import Path

import numpy as np

import assess

MODELS = Path(__file__).resolve().parents[2] / "shared" / "synthesis"


def summary(folder):
    lines = (line.split() for line in (folder / "ss_summary.sso").read_text().splitlines())
    return {own[0]: own[1] for own in lines if len(own) > 1}


def row(folder):
    ours, theirs = assess.load(folder, next(folder.glob("*.par"))).simulate(), summary(folder)
    cells = [folder.name]
    for label, series in (("SSB", "ssb"), ("Recr", "recruits"), ("TotCatch", "own_catch")):
        expected = np.array([float(theirs[f"{label}_{year}"]) for year in ours["year"].values])
        cells.append(f"{100 * np.abs(ours[series].values[expected > 0] / expected[expected > 0] - 1).max():.4f}")
    scores = ours["bridge_own"].to_series()
    cells.append(f"{max(abs(score - float(theirs[label])) for label, score in scores.items()):.3f}")
    start = time.perf_counter()
    fit = assess.fit(model := assess.load(folder), jobs=1)
    seconds = time.perf_counter() - start
    return [*cells, str(len(model.start)), f"{fit.objective:.3f}", theirs["TOTAL_LogL"], f"{seconds:.0f}"]


if __name__ == "__main__":
    print("| model | SSB, % | recruits, % | catch, % | a score | parameters | our fit | theirs | seconds |")
    print("|---" * 9 + "|")
    for name in ("hake", "simple", "simple-discards", "flathead-sole", "sablefish", "petrale"):
        print("| " + " | ".join(row(MODELS / name)) + " |", flush=True)
