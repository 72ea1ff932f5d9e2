"""The separable model that is shipped and written, and its blocks of years."""

import numpy as np
import pytest

import assess
from assess.errors import InputError
from tests.helpers.small import ROOT, small_model


def write_domed_stock(folder):
    """Exact data of a stock whose F falls by 30% with each age beyond 5. Returns its SSB, in kg."""
    ages, rng = np.arange(1, 10), np.random.default_rng(0)
    f = np.outer(rng.uniform(0.3, 0.7, 25), np.minimum(ages / 5, 0.7 ** (ages - 5.0)))
    numbers = np.outer(rng.lognormal(11, 0.4, 25), np.exp(-0.5 * (ages - 1)))
    for year in range(1, 25):
        survivors = numbers[year - 1] * np.exp(-f[year - 1] - 0.2)
        numbers[year, 1:] = np.r_[survivors[:-2], survivors[-2:].sum()]
    catch, weight, mature = numbers * f / (f + 0.2) * (1 - np.exp(-f - 0.2)), ages / 2, 1.0 * (ages > 3)

    def rows(table):
        return "".join(" ".join(map(str, row)) + "\n" for row in table)

    for name, table in {"cn": catch, "cw": weight, "sw": weight, "mo": mature, "nm": 0.2}.items():
        (folder / f"{name}.dat").write_text("Simulated\n1 2\n2000 2024\n1 9\n1\n" + rows(table + 0 * catch))
    index = rows(np.c_[np.ones(25), numbers[:, :7] / 100])
    (folder / "survey.dat").write_text("Simulated\n101\nSurvey\n2000 2024\n1 1 0 0\n1 7\n" + index)
    return 1e3 * numbers @ (weight * mature)


def test_the_written_model_recovers_a_stock_whose_old_fish_escape(tmp_path):
    true = write_domed_stock(tmp_path)
    result = assess.fit(assess.load(tmp_path), jobs=1)
    assert result.converged
    assert result.dataset["ssb"].values == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(("last", "starts"), [(2005, [2000, 2002]), (2007, [2000, 2002]), (2008, [2000, 2002, 2006])])
def test_a_block_begins_once_the_model_has_over_half_of_its_years(tmp_path, last, starts):
    mortality = {"start": 0.3, "blocks": [2000, 2002], "every": 4}
    model = small_model(tmp_path, {"stocks.fish.mortality": mortality, "time.years": [2000, last]})
    assert list(model.free) == [f"fish.mortality.{year}" for year in starts]


def test_every_needs_blocks(tmp_path):
    with pytest.raises(InputError, match="'every' continues a list of blocks"):
        small_model(tmp_path, {"stocks.fish.mortality": {"start": 0.3, "every": 4}})


@pytest.mark.slow
def test_the_shipped_model_follows_a_state_space_truth_without_noise(tmp_path):
    examples = (ROOT / "examples").as_posix()
    lines = ["format = 1", f"model = '{examples}/north-sea-cod'", "fit_first = true", "noise = false", "replicates = 1"]
    lines += [f"estimation_model = '{examples}/mse/assessments/separable.toml'", "curve = 'hockey-stick'"]
    lines += ["recruit_years = [1998, 2015]", "sampling.IBTS_Q1_gam.lag = 0"]
    lines += ["procedures.refit.rule = 'ices:f=0.31,trigger=1.5e8,fbar=true'"]
    (tmp_path / "plan.toml").write_text("\n".join(lines))
    errors = assess.mse(tmp_path / "plan.toml", jobs=1).dataset["ssb_error"].values.ravel()
    assert np.abs(errors).max() < 0.1
    assert abs(np.median(errors[10:])) < 0.06
