"""SAM's settings beside Lowestoft files. Expected likelihoods are those of SAM's own tests of North Sea cod."""

import re
import shutil

import numpy as np
import pytest

import assess
from tests.helpers.small import run
from tests.io.test_lowestoft import written


def with_settings(folder, text="", **settings):
    for key, value in settings.items():
        text = re.sub(rf"\${key}\b[^$]*", "", text) + f"\n${key}\n# a comment\n{value}\n"
    (folder / "model.cfg").write_text(text)
    return folder


@pytest.fixture
def cod(shared, tmp_path):
    return shutil.copytree(shared / "data/north-sea-cod", tmp_path / "cod", copy_function=shutil.copyfile)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"stockRecruitmentModelCode": 3, "constRecBreaks": 1997.5}, 124.1155),
        pytest.param({"stockRecruitmentModelCode": 3}, 148.6596, marks=pytest.mark.slow),
    ],
)
def test_constant_recruitment_gives_sams_likelihood(cod, settings, expected):
    cod.chmod(0o755)
    with_settings(cod, (cod / "model.cfg").read_text(), **settings)
    assert assess.fit(assess.load(cod)).objective == pytest.approx(expected, abs=1e-3)


def test_defaults_stand_in_for_a_missing_file_or_key(tmp_path):
    plain = assess.load(written(tmp_path), state_space=True)
    fishery = plain.spec.document["fleets"]["fishery"]["fishing_mortality"]
    assert fishery["age_groups"] == [1, 2, [3, 4]]
    assert len(plain.random) == 9 * (4 + 3)  # numbers and F, in a year more than the catch
    assert "Spring_survey.catchability" in plain.free  # its two ages are the last two, which share
    assert assess.load(with_settings(tmp_path, maxAgePlusGroup=1, fracMixN=0)).objective() == plain.objective()
    assert not assess.load(tmp_path, state_space=False).random


def test_keys_are_shared_across_fleets_and_an_age_may_have_no_f(tmp_path):
    none = "-1 -1 -1 -1"
    settings = {"keyLogFsta": f"-1 0 1 1\n{none}\n{none}", "keyVarObs": "0 0 1 1\n1 1 -1 -1\n0 -1 -1 -1"}
    settings |= {"noScaledYears": 2, "keyScaledYears": "2003 2006", "keyParScaledYA": "0 0 -1 -1\n0 0 1 1"}
    model = assess.load(with_settings(written(tmp_path), **settings, keyBiomassTreat="-1 -1 5", corFlag=0))
    assert sorted(name for name in model.free if name.startswith(("sd", "reported"))) == ["reported_0", "sd_0", "sd_1"]
    result = assess.Result(model.simulate({"reported_0": 0.5}))
    found, catch = result.dataset, result.fitted("catch").set_index(["year", "age"])["predicted"]
    assert (found["f_at_age"].sel(age=1) == 0).all()
    assert found["f_at_age"].sel(age=3).values == pytest.approx(found["f_at_age"].sel(age=4).values)
    for year, share in ((2003, 0.5), (2004, 1), (2006, 0.5)):
        f, numbers = (
            float(found["f_at_age"].sel(year=year, age=2)),
            float(found["population"].sel(year=year, age=2).sum()),
        )
        assert catch[year, 2] == pytest.approx(share * numbers * f / (f + 0.2) * -np.expm1(-f - 0.2))
    eggs = result.fitted("Eggs")["predicted"] / found["biomass"].values[:2]
    assert eggs.to_numpy() == pytest.approx(result.parameters["Eggs.catchability"])


def test_an_index_of_ssb_with_a_power(tmp_path):
    model = assess.load(with_settings(written(tmp_path), keyQpow="-1 -1 -1 -1\n-1 -1 -1 -1\n0 -1 -1 -1"))
    result = assess.Result(model.simulate({"Eggs.power": 1.5}))
    eggs, ssb = result.fitted("Eggs")["predicted"], result.dataset["ssb"].values
    assert eggs[1] / eggs[0] == pytest.approx((ssb[1] / ssb[0]) ** 1.5)


def test_all_that_is_not_supported_is_refused_in_one_message(tmp_path):
    settings = {"fracMixF": 0.1, "stockRecruitmentModelCode": 66, "obsLikelihoodFlag": '"LN" "ALN" "LN"', "keyVarOb": 0}
    with_settings(written(tmp_path), **settings, keyBiomassTreat="-1 -1 3", noScaledYears=1)
    error = run("convert", tmp_path, "-o", tmp_path / "out", status=2).stderr
    for key in (*settings, "keyBiomassTreat", "noScaledYears"):
        assert re.search(rf"model\.cfg, line \d+: \${key} ", error)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"keyLogFpar": "0 1"}, r"\$keyLogFpar has 2 values, and needs 3 x 4"),
        ({"maxAge": 3}, r"\$maxAge is 3, and that of the data is 4"),
        ({"keyVarLogN": "0 1 one 1"}, r"\$keyVarLogN must hold whole numbers"),
        ({"keyVarLogN": "0 1 -1 1"}, r"\$keyVarLogN lacks a parameter"),
    ],
)
def test_a_faulty_setting_is_named_with_its_line(tmp_path, settings, message):
    with pytest.raises(assess.InputError, match=f"model.cfg, line 2: {message}"):
        assess.load(with_settings(written(tmp_path), **settings))


def test_an_empty_file_of_settings_is_not_taken_for_the_defaults(tmp_path):
    (written(tmp_path) / "model.cfg").write_text("")
    with pytest.raises(assess.InputError, match="holds no settings"):
        assess.load(tmp_path)
