"""The Stock Synthesis models of ../shared/synthesis beside that program's summaries: python benchmarks/synthesis.py

Differences are the largest at the .par file. A fit starts from the control file's values, and has no standard errors.
"""

from pathlib import Path

import assess
from assess.estimate.estimation import estimate
from assess.estimate.fitter import Fitter
from assess.model.bridge import largest_differences

MODELS = Path(__file__).resolve().parents[2] / "shared" / "synthesis"


def row(folder):
    ours = assess.load(folder, next(folder.glob("*.par"))).simulate()
    series, theirs = largest_differences(ours), ours["bridge_other"].to_series()
    cells = [folder.name, *[f"{100 * abs(series[name][0]):.4f}" for name in ("ssb", "recruits", "catch")]]
    cells.append(f"{abs(ours['bridge_own'].values - theirs.values).max():.3f}")
    model = assess.load(folder)
    fit = estimate(Fitter(model))
    reached = f"{model.objective(fit.optimum.x):.3f}" + ("" if fit.converged else ", not converged")
    return [*cells, str(len(model.start)), reached, f"{theirs['TOTAL_LogL']:.6g}", f"{fit.evaluations:,}"]


if __name__ == "__main__":
    print("| model | SSB, % | recruits, % | catch, % | a score | parameters | our fit | theirs | evaluations |")
    print("|---" * 9 + "|")
    for starter in sorted(MODELS.glob("*/starter.ss")):
        print("| " + " | ".join(row(starter.parent)) + " |", flush=True)
