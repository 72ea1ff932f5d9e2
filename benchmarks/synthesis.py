"""The Stock Synthesis models of ../shared/synthesis beside that program's summaries: python benchmarks/synthesis.py

Differences are the largest at the .par file. A fit starts from the control file's values, on one core.
"""

import time
from pathlib import Path

import assess
from assess.model.bridge import largest_differences

MODELS = Path(__file__).resolve().parents[2] / "shared" / "synthesis"


def row(folder):
    ours = assess.load(folder, next(folder.glob("*.par"))).simulate()
    series, theirs = largest_differences(ours), ours["bridge_other"].to_series()
    cells = [folder.name, *[f"{100 * abs(series[name][0]):.4f}" for name in ("ssb", "recruits", "catch")]]
    cells.append(f"{abs(ours['bridge_own'].values - theirs.values).max():.3f}")
    start = time.perf_counter()
    fit = assess.fit(model := assess.load(folder), jobs=1)
    seconds = time.perf_counter() - start
    return [*cells, str(len(model.start)), f"{fit.objective:.3f}", f"{theirs['TOTAL_LogL']:.6g}", f"{seconds:.0f}"]


if __name__ == "__main__":
    print("| model | SSB, % | recruits, % | catch, % | a score | parameters | our fit | theirs | seconds |")
    print("|---" * 9 + "|")
    for starter in sorted(MODELS.glob("*/starter.ss")):
        print("| " + " | ".join(row(starter.parent)) + " |", flush=True)
