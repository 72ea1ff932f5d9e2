"""Every instruction against numpy, and every adjoint against its forward kernel (the dot-product test)."""

from functools import cache

import numpy as np
import pytest
from scipy.special import gammaln

from assess.autodiff import Array, Pattern, Program, Tape, jump_pattern, machine_code, ratio, stack, tangent, total

PATTERN = Pattern(target=[0, 0, 3, 2], source=[1, 4, 4, 0], weight=[0.5, 2.0, -1.0, 3.0], factor=[0, 1, 2, 2])


def scattered(a, b):
    if isinstance(a, Array):
        out = a.tape.zeros(2, 2)
        a.tape.scatter(out, PATTERN, a, b)
        return out
    out, terms = np.zeros(4), PATTERN.terms
    np.add.at(out, terms["target"], terms["weight"] * a.ravel()[terms["source"]] * b.ravel()[terms["factor"]])
    return out.reshape(2, 2)


def binned(fish, gear):
    """Pairs of lengths are pooled, with the ages side by side."""
    (ages, lengths), bins = fish.shape, fish.shape[1] // 2
    if not isinstance(fish, Array):
        return (0.5 * fish * gear).reshape(ages, bins, 2).sum(axis=2).T
    out, length = fish.tape.zeros(bins, ages), np.arange(lengths)
    fish.tape.scatter(out, Pattern(length // 2 * ages, length, 0.5, length, repeats=ages, stride=lengths), fish, gear)
    return out


def grown_into_rows(fish, shares):
    if not isinstance(fish, Array):
        return np.vstack([0 * fish[:1], grown(fish[1:3], shares, 1, 1), 0 * fish[3:]])
    whole = fish.tape.zeros(*fish.shape)
    grown(fish[1:3], shares, 1.0, 1.0, into=whole[1:3])
    return whole


def grown_by_a_fixed_table(fish, by_length):
    shares = np.linspace(0.1, 0.9, 10 * fish.shape[1]).reshape(10, -1)
    return grown(fish, fish.tape.lift(shares) if isinstance(fish, Array) else shares, by_length, 0.9)


def grown(fish, shares, by_length, by_age, **place):
    if isinstance(fish, Array):
        jump, length = np.indices(shares.shape).reshape(2, -1)
        pattern, rows = jump_pattern(jump, length, np.arange(len(jump)), fish.columns)
        table = fish.tape.mapped(pattern, shares, rows, fish.columns)
        return fish.tape.grow(fish, table, shares.rows - 1, by_length, by_age, **place)
    out, lengths = np.zeros_like(fish), fish.shape[1]
    for jump in range(min(len(shares), lengths)):
        out[:, jump:] += (fish * by_length * by_age * shares[jump])[:, : lengths - jump]
    return out


def added_into_a_block(a, b):
    if isinstance(a, Array):
        out = a.tape.copy(a)
        a.tape.add_to(out[1:3, 2:7], b, 2.0)
        return out * out
    out = a.copy()
    out[1:3, 2:7] += 2 * b
    return out * out


PAIRS = [((3, 11), (3, 11)), ((3, 16), (1, 16)), ((3, 1), (1, 5)), ((1, 1), (2, 9)), ((4, 9), (4, 1)), ((1, 1), (1, 1))]
BINARY = {
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "ratio": ratio,
    "power": lambda a, b: a**b,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "where": lambda a, b: np.where(a < b, a * a, 3.0 * b),
    "total": total,
    "column sums": lambda a, b: total(a, b, axis=0),
    "row sums": lambda a, b: total(a, b, axis=1),
}
CASES = [pytest.param(f, shapes, id=f"{name} {shapes}") for name, f in BINARY.items() for shapes in PAIRS]
CASES += [pytest.param(f, [(2, 9)], id=f.__name__) for f in (np.exp, np.log, np.sin, np.cos, np.sqrt, np.tanh, gammaln)]
CASES += [
    pytest.param(scattered, [(2, 3), (1, 3)], id="scatter"),
    *[pytest.param(binned, [(n, 10), (1, 10)], id=f"scatter {n} times") for n in (3, 8, 11)],
    pytest.param(grown_into_rows, [(4, 16), (9, 16)], id="grow into rows"),
    pytest.param(grown, [(3, 32), (16, 32), (1, 32), (3, 1)], id="grow"),
    pytest.param(grown, [(1, 8), (24, 8), (1, 8), (1, 1)], id="grow beyond the grid"),
    *[
        pytest.param(grown, [(n, 48), (jumps, 48), (1, 48), (n, 1)], id=f"grow {jumps} jumps")
        for n, jumps in ((1, 16), (4, 21), (5, 40))
    ],
    *[pytest.param(grown, [(n, 16), (5, 16), (1, 16), (n, 1)], id=f"grow {n} ages") for n in (2, 3, 7, 9, 12, 16, 27)],
    pytest.param(grown_by_a_fixed_table, [(13, 24), (1, 24)], id="grow by a fixed table"),
    pytest.param(added_into_a_block, [(4, 9), (2, 5)], id="add to a block"),
    pytest.param(lambda a: stack([2.0, a]) * stack([a, 3.0]), [(1, 5)], id="stack below a constant"),
    pytest.param(lambda a, b: stack([a, 2.0, b]) * 2.0, [(2, 5), (1, 5)], id="stack"),
    pytest.param(lambda a: a[1:3, 2:5] * a[0:2, 0:3], [(4, 7)], id="views"),
    pytest.param(lambda a: a * a + np.clip(a, 0.8, 1.2) + abs(1.0 - a), [(2, 10)], id="one operand twice"),
]


@pytest.mark.parametrize(("function", "shapes"), CASES)
def test_values_match_numpy_and_adjoints_match_values(function, shapes):
    rng = np.random.default_rng(1)
    values = [rng.uniform(0.5, 1.5, shape) for shape in shapes]
    directions = [rng.normal(size=shape) for shape in shapes]
    tape = Tape()
    inputs = [tape.input(value, free=True) for value in values]
    output = function(*inputs)
    weights = rng.normal(size=output.shape)
    program = Program(tape, [total(output, weights), output], gradient=True)
    for _ in range(2):  # a second sweep starts from clean adjoints
        result = program.results()[1]
        program.run_back()
    np.testing.assert_allclose(result, np.atleast_2d(function(*values)), rtol=1e-13, atol=1e-14)

    def along(distance):
        return np.sum(weights * function(*[v + distance * d for v, d in zip(values, directions, strict=True)]))

    slope = sum(np.sum(program.adjoint(array) * d) for array, d in zip(inputs, directions, strict=True))
    assert slope == pytest.approx((along(1e-6) - along(-1e-6)) / 2e-6, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize(("function", "shapes"), CASES)
def test_the_gradient_of_a_tangent_is_the_hessian_times_its_direction(function, shapes):
    rng, tape, sizes = np.random.default_rng(1), Tape(), [rows * columns for rows, columns in shapes]
    x, along = rng.uniform(0.5, 1.5, sum(sizes)), rng.normal(size=sum(sizes))
    vector, direction = tape.input(x, free=True), tape.input(along, varying=True)
    ends = zip(np.cumsum(sizes), sizes, shapes, strict=True)
    output = function(*[(vector * 2.0 / 2.0)[:, end - size : end].reshape(*shape) for end, size, shape in ends])
    value = total(output * output, rng.normal(size=output.shape))

    def gradient(program, at):
        program.view(vector)[:] = at
        program.run()
        program.run_back()
        return program.adjoint(vector).copy()

    first, second = (
        Program(tape, [own], gradient=True) for own in (value, tangent(tape, value, vector, direction, ()))
    )
    differences = (gradient(first, x + 1e-6 * along) - gradient(first, x - 1e-6 * along)) / 2e-6
    np.testing.assert_allclose(gradient(second, x), differences, atol=1e-7 * max(np.abs(differences).max(), 1))


def test_an_overflow_that_changes_nothing_leaves_the_gradient_finite():
    tape = Tape()
    x = tape.input([[800.0, 0.0]], free=True)
    program = Program(tape, [total(1.0 / (1.0 + np.exp(x)) + np.where(x > 1.0, np.log(x), 0.0))], gradient=True)
    program.run()
    program.run_back()
    np.testing.assert_allclose(program.adjoint(x), [[1 / 800, -0.25]])


def test_an_array_that_has_been_read_takes_no_more_terms():
    tape = Tape()
    sums = tape.zeros(1, 3)
    np.exp(sums)
    with pytest.raises(ValueError, match="nothing has read"):
        tape.add_to(sums, 1.0)


def test_python_branches_on_estimates_are_refused():
    tape = Tape()
    with pytest.raises(TypeError, match=r"numpy\.where"):
        bool(tape.input(1.0) > 0)


def test_the_slope_in_a_survival_of_zero_is_the_fish_that_would_have_survived():
    tape = Tape()
    survival = tape.input([[0.0], [0.5]], free=True)
    fish, shares = np.arange(16.0).reshape(2, 8), np.ones((1, 8))
    program = Program(tape, [total(grown(tape.lift(fish), tape.lift(shares), 1.0, survival))], gradient=True)
    program.run()
    program.run_back()
    assert program.adjoint(survival)[:, 0] == pytest.approx(fish.sum(axis=1), rel=1e-14)


def test_a_replaced_input_counts_from_the_next_run_and_an_unread_one_harms_nothing():
    tape = Tape()
    x, data, unread = tape.input([2.0], free=True), tape.input(np.ones(20)), tape.input(np.ones(50))
    program = Program(tape, [total(np.exp(data), x)])
    program.view(unread)[:] = np.nan
    program.replace(unread, np.full((1, 50), np.nan))
    program.replace(data, np.zeros((1, 20)))
    assert program.results()[0].item() == 40.0


@pytest.mark.parametrize("function", [np.exp, np.log])
def test_exp_and_log_are_right_to_two_ulps_over_the_whole_range(function):
    rng, tiny = np.random.default_rng(1), np.finfo(float).tiny
    edges = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 709.78, 709.79, -745.1, -745.2, 5e-324, tiny, 1.7e308]
    wide = rng.uniform(-745, 709, 20_000)
    x = np.concatenate([edges, wide, np.exp(wide), 1 + rng.uniform(-0.5, 1, 20_000) ** 3, rng.normal(size=20_000)])
    tape = Tape()
    found = Program(tape, [function(tape.input(x, free=True))]).results()[0][0]
    with np.errstate(all="ignore"):
        expected = function(x)
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    np.testing.assert_array_max_ulp(found[finite], expected[finite], 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "switches",
    [{"_processor": lambda: ("", "")}, {"_is_wide": lambda _: True}, {"_is_wide": lambda _: False}],
    ids=["plainest processor", "wide blocks", "narrow blocks"],
)
def test_the_kernels_stay_in_their_memory_on_any_processor(monkeypatch, tmp_path, switches):
    monkeypatch.setenv("ASSESS_BOUNDSCHECK", "1")
    monkeypatch.setenv("ASSESS_CACHE_DIR", str(tmp_path))
    for name, value in (switches | {"_engine": cache(machine_code._engine.__wrapped__)}).items():
        monkeypatch.setattr(machine_code, name, value)
    for case in CASES:
        test_values_match_numpy_and_adjoints_match_values(*case.values)
    tape = Tape()
    program = Program(tape, [np.exp(tape.input(np.ones(20), free=True))])
    program._steps["columns"] = 10_000
    with pytest.raises(IndexError, match="left its memory"):
        program.run()
