"""Saved fits of SAM, and R scripts beside its plain files.

The example is SAM 0.12.0's fit of simulated data, as write_sam_fit.R wrote it. It has weights, weights that are
variances, a further sd, a link of variance to prediction with a missing value, an index of fishable biomass, and a map.
"""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import assess
from assess.model.bridge import largest_differences, verdict
from tests.helpers.r import rscript
from tests.helpers.small import ROOT, run
from tests.io.test_lowestoft import written

FIT = ROOT / "examples/sam/simulated-fit"
SAMS = float(re.search(r"\$objective\n(.*)", (FIT / "sam-estimates.txt").read_text())[1])


def edited(tmp_path, **files):
    """A copy of the fit, with entries of its files replaced or added."""
    folder = shutil.copytree(FIT, tmp_path / "fit")
    for name, entries in files.items():
        file = folder / f"sam-{name}.txt"
        for key, value in entries.items():
            file.write_text(re.sub(rf"\${key}\n[^$]*", "", file.read_text()) + f"\n${key}\n{value}\n")
    return folder


def from_afar(model):
    """The model without SAM's estimates as its start values."""
    return assess.Model(replace(model.spec, settings={}))


def test_at_sams_estimates_it_has_sams_numbers(tmp_path):
    model = assess.load(FIT)
    dataset = model.simulate()
    assert dataset.attrs["objective"] == pytest.approx(SAMS, abs=1e-7)
    gaps = {name: gap for name, (gap, _) in largest_differences(dataset).items()}
    assert gaps == pytest.approx({"ssb": 0, "recruits": 0, "catch": 0}, abs=1e-7)
    assert verdict(dataset)[0]
    assert not model.warnings
    assert {*model.free, *model.random} - set(model.spec.settings) == {"catch-missing.errors.log.2004.4"}
    assess.convert(model, tmp_path / "stock")
    assert assess.load(tmp_path / "stock").objective() == pytest.approx(SAMS, abs=1e-7)


def test_a_fit_from_other_start_values_ends_at_sams():
    model = assess.load(FIT)
    result = assess.fit(from_afar(model), sensitivity=False)
    assert result.objective == pytest.approx(SAMS, abs=1e-4)
    assert not result.warnings
    assert [result.parameters[name] for name in model.free] == pytest.approx(model.start, rel=5e-3)


def test_the_bridge_shows_a_likelihood_that_is_not_sams(tmp_path):
    output = run("check", edited(tmp_path, estimates={"objective": SAMS + 0.05})).stdout
    assert "assess and SAM differ" in output


def test_bounds_of_the_fit_hold(tmp_path):
    model = assess.load(edited(tmp_path, map={"upper_logSdLogFsta": 0, "lower_transfIRARdist": -1}))
    upper = dict(zip(model.free, model.upper, strict=True))
    assert upper["fishery.fishing_mortality.sd"] == 1
    assert upper["spring.age_correlation"] == pytest.approx(0.5 ** np.exp(-1))


@pytest.mark.parametrize("types", ["0 2 2 3", "0 0 5 3"])
def test_every_blocker_is_named_with_its_line(tmp_path, types):
    data = {"fleetTypes": types, "corList": "1 0 0 1", "RecruitClimate": 1, "laterField": 2}
    settings = {"matureModel": 1, "stockRecruitmentModelCode": 66, "keyBiomassTreat": "-1 -1 -1 4", "laterKey": 3}
    error = run(
        "check",
        edited(tmp_path, data=data, settings=settings, map={"sepFlogSd": "NA"}, estimates={"sepFlogSd": 0}),
        status=2,
    ).stderr
    for key in [*list(data)[1:], *settings, "sepFlogSd"]:
        assert re.search(rf"\.txt, line \d+: \${key} ", error)
    assert ("2 catch fleets" in error and "recaptures of tags" in error) == ("5" in types)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"estimates": {"laterParameter": 0.3}}, r"\$laterParameter is estimated"),
        ({"estimates": {"logFpar": 0.3}, "map": {"logFpar": 1}}, r"\$logFpar lacks its element"),
        ({"estimates": {"logN": "1 2"}}, r"\$logN has 2 values, and needs 64"),
        ({"data": {"natMor": "0.2 0.2\n0.2"}}, r"\$natMor must have rows of one length"),
        ({"data": {"observed_2": "NA 1 9\n2001 1 1"}}, r"\$observed_2 must have the model's years and ages"),
        ({"data": {"observed_2": "NA 1\n2001 1", "weight_2": "NA 1\n2001 0"}}, r"\$weight_2 must be positive"),
        ({"data": {"sampleTimesStart": "0 0 0 0", "sampleTimesEnd": "1 0.5 0 0"}}, "a survey that spans"),
    ],
)
def test_a_fit_that_cannot_be_followed_is_refused(tmp_path, files, message):
    with pytest.raises(assess.InputError, match=message):
        assess.load(edited(tmp_path, **files))


def test_a_file_of_r_is_answered_with_the_way_in(tmp_path):
    (tmp_path / "model.RData").write_bytes(b"RDX3")
    assert "assess init --example sam" in run("fit", tmp_path / "model.RData", status=2).stderr


SCRIPT = """library(stockassessment)
cn <- read.ices("cn.dat"); sw = read.ices(file.path("data", "sw.dat"))
surveys <- stockassessment::read.ices("survey.dat")  # attr(surveys[[1]], "weight") <- W
{}
dat <- setup.sam.data(surveys = surveys, residual.fleet = cn,
                      stock.mean.weight = sw, prop.m = read.ices("pm.dat"))
conf <- loadConf(dat, "model.cfg", patch = TRUE)
{}
par <- defpar(dat, conf)
par$logFpar[] <- 0
fit <- sam.fit(dat, conf, par{})
if (attr(cn, "weight") == 1) plot(fit, conf = 0.9,
  cn = 2)
"""


def with_script(root, parts, name="data/model.R"):
    for folder in ("data", "src"):
        (root / folder).mkdir()
    (written(root / "data") / "model.cfg").write_text("$corFlag\n2\n")
    (root / name).write_text(SCRIPT.format(*parts))
    return root / "data"


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (('attr(surveys[[1]], "weight") <- 1 / cv^2', "", ""), "line 4: this R code sets weights on observations"),
        (("attributes(cn)$weight = W", "", ""), "line 4: this R code sets weights on observations"),
        (
            ("", "other <- dat; other$weight[dat$aux[, 2] == 2] <- 3", ""),
            "line 8: this R code sets weights on observations",
        ),
        (("attr(surveys[[2]], 'cov') <- covs", "", ""), "line 4: this R code sets the attribute 'cov'"),
        (("cn[1:3, ] <- NA", "", ""), "line 4: this R code makes or changes the data `cn`"),
        (("  surveys = surveys[1:2]", "", ""), "line 4: this R code makes or changes the data `surveys`"),
        (('sw <- read.ices("smooth.dat")', "", ""), "line 4: this R code reads smooth.dat"),
        (("", "dat <- reduce(dat, year = 2008)", ""), "line 8: this R code changes the data"),
        (("", "conf$keyVarObs[2, ] <- 1", ""), "line 8: this R code changes SAM's settings"),
        (("", "", ", map = list(logSdLogN = factor(c(1, NA)))"), "line 11: this R code fixes or bounds parameters"),
    ],
)
def test_a_script_that_changes_the_model_of_plain_files_is_refused(tmp_path, parts, message):
    with pytest.raises(assess.InputError, match=f"model.R, {message}(.|\n)*assess init --example sam"):
        assess.load(with_script(tmp_path, parts))


def test_a_script_in_the_layout_of_an_assessment_is_found_and_a_separable_model_only_warned_of(tmp_path):
    folder = with_script(tmp_path, ("attributes(cn)$weight = W", "", ""), "src/datascript.R")
    assert "datascript.R, line 4" in run("convert", folder, "-o", tmp_path / "out", status=2).stderr
    assert any("datascript.R, line 4" in text for text in assess.load(folder, state_space=False).warnings)


@pytest.mark.parametrize("settings", ["", 'conf$corFlag <- 2\nsaveConf(conf, "model.cfg")'])
def test_a_script_that_only_runs_the_files_is_no_obstacle(tmp_path, settings):
    assert assess.load(with_script(tmp_path, ("", settings, ""))).random


@pytest.mark.parametrize("fitted", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_western_baltic_herring_has_sams_likelihood(shared, tmp_path, fitted):
    assess.init(tmp_path / "r", example="sam")
    saved = shared / "sam/western-baltic-herring.RData"
    subprocess.run([rscript(), tmp_path / "r/write_sam_fit.R", saved, tmp_path / "fit"], check=True)
    model = assess.load(tmp_path / "fit")
    assert len(model.free) == 22  # the hockey stick is fixed
    assert verdict(model.simulate())[0]
    objective = assess.fit(from_afar(model), sensitivity=False).objective if fitted else model.objective()
    assert objective == pytest.approx(414.8587, abs=1e-3)


@pytest.mark.slow
def test_every_command_takes_the_converted_fit(tmp_path):
    stock, quiet = tmp_path / "stock", ("--jobs", "1", "--no-report")
    run("convert", FIT, "-o", stock)
    run("fit", stock, "-o", tmp_path / "fit", *quiet)
    result = assess.load_result(tmp_path / "fit")
    replicates = assess.bootstrap(result, replicates=20, jobs=1).dataset
    assert replicates["replicate_ssb"].values[:, -1].std() == pytest.approx(
        result.dataset["ssb_se"].values[-1], rel=0.5
    )
    checks = {"peels": 1, "jitters": 0, "profiles": [], "leave_out": False, "simulations": 2, "jobs": 1}
    residuals = assess.diagnose(result, **checks).tables()["one_step_residuals"]["residual"]
    assert (residuals.mean(), residuals.std()) == pytest.approx((0, 1), abs=0.2)
    assert (assess.project(result, "fbar:0.3", draws=10, years=2, jobs=1).dataset["future_ssb_median"] > 0).all()
    for file in stock.glob("data/*.csv"):
        if "year" in (table := pd.read_csv(file)):
            pd.concat([table, table[table["year"] == 2016].assign(year=2017)]).to_csv(file, index=False)
    updated = assess.update(result, stock, jobs=1)
    assert updated.converged
    assert updated.fitted("cpue")["year"].max() == 2017
