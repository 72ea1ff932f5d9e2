"""Times projections, reference points and the draws of growth error.

python benchmarks/projections.py [MODEL [PARAMS]] [--jobs N]

MODEL is by default Gadget's cod in ../shared, at its best parameters.
"""

import argparse
import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import assess
from assess import advice

COD = Path(__file__).resolve().parents[2] / "shared" / "gadget" / "cod"


def timed(label: str, job: Callable[[], object]) -> None:
    began, used = time.perf_counter(), sum(os.times()[:4])
    job()
    print(f"{label:<58}{time.perf_counter() - began:7.2f} s{sum(os.times()[:4]) - used:7.2f} s CPU", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", nargs="?")
    parser.add_argument("params", nargs="?")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    model = assess.load(given.model, given.params) if given.model else assess.load(COD, COD / "params.best")
    model.objective_and_gradient()  # compiling is no part of the times

    project = partial(advice.project, model, draws=1000, years=50, jobs=given.jobs)
    rule = advice.ChangeLimit(advice.IcesRule("f01", "1.5*b_loss"), 0.2)
    errors = {"assessment_error": 0.2, "implementation_error": 0.1}
    timed("yield curve and status", partial(advice.reference_points, model, first_capture=False))
    timed("1,000 projections of 50 years at the recent F", project)
    timed("the same under the ICES rule, with a limit and errors", partial(project, rule, recruits="curve", **errors))

    sd = np.array([8.0, 0.02, 0.1])
    covariance = np.outer(sd, sd) * np.array([[1, -0.9995, 0], [-0.9995, 1, 0], [0, 0, 1]])
    draws = partial(advice.growth_error, {"linf": 125, "k": 0.15, "t0": -0.35}, covariance=covariance)
    timed("1,000 draws of growth error, at a correlation of -0.9995", partial(draws, mortality=0.2, capture_age=3))


if __name__ == "__main__":
    main()
