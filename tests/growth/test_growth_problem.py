"""A growth likelihood is a `Problem` like any other."""

import pytest

from assess.estimate.search import Search
from assess.growth.optimise import FreeProblem, best_of
from assess.growth.reading import read_fish
from assess.growth.regression import Regression


def test_the_common_search_finds_what_fisher_scoring_does(simulated_fish):
    likelihood, _ = Regression().problem(read_fish(simulated_fish(), {}))
    problem, scored = FreeProblem(likelihood), best_of(likelihood, [{}])
    found = Search(problem).minimise(problem.start)
    assert found.converged
    assert dict(zip(problem.names, found.x, strict=True)) == pytest.approx(likelihood.values(scored.point), rel=1e-3)
