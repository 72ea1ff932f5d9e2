"""Features in random combinations: against Gadget itself where $GADGET names it, and against ourselves otherwise."""

import os

import numpy as np
import pytest

import assess
from tests.helpers.gradients import gradient_error
from tests.helpers.random_gadget import RandomModel, run_gadget

needs_gadget = pytest.mark.skipif("GADGET" not in os.environ, reason="$GADGET does not name Gadget's program")


@pytest.mark.parametrize("seed", range(20))
def test_gradient_is_exact_and_convert_changes_nothing(tmp_path, seed):
    model = assess.load(RandomModel(seed).write(tmp_path))
    # That likelihood takes logarithms of cells with about 1e-20 fish, part of which were rounded away.
    kinds = [getattr(component, "likelihood", "") for component in model.problem.components.values()]
    assert gradient_error(model) < (1e-4 if "multivariate-logistic" in kinds else 1e-5)
    assess.convert(model, tmp_path / "converted")
    assert assess.load(tmp_path / "converted").objective() == pytest.approx(model.objective(), rel=1e-12)


@needs_gadget
@pytest.mark.parametrize("seed", range(100))
def test_scores_are_gadgets(tmp_path, seed):
    objective = assess.load(RandomModel(seed).write(tmp_path)).problem
    for (name, found), expected in zip(objective.scores(objective.start).items(), run_gadget(tmp_path), strict=True):
        # These take shares or logarithms of cells with about 1e-20 fish, which the programs round to 0 differently.
        component = objective.components[name]
        touchy = (
            component.type in ("stock-split", "diet") or getattr(component, "likelihood", "") == "multivariate-logistic"
        )
        assert found == pytest.approx(expected, rel=1e-5 if touchy else 1e-8, abs=1e-12), name


@needs_gadget
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("name", "main", "params"),
    [
        ("cod", "main", "params.best"),
        ("anchovy", "WGTS/main.final", "WGTS/params.final"),
        ("cases/single-species/spawn-bevertonholt", "main", "params.in"),
    ],
)
def test_real_models_agree_at_other_parameter_values(shared, tmp_path, name, main, params, seed):
    import shutil

    folder = shutil.copytree(shared / "gadget" / name, tmp_path / "model", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    model = assess.load(folder / main, folder / params)
    x = np.clip(
        model.start * np.random.default_rng(seed).lognormal(0, 0.1 * 2**seed, len(model.start)),
        model.lower,
        model.upper,
    )
    assess.Result(model.simulate(x)).save(tmp_path / "result")
    expected = run_gadget(folder, main, str(tmp_path / "result/params.out"))
    assert list(model.problem.scores(x).values()) == pytest.approx(expected, rel=1e-8, abs=1e-12)
