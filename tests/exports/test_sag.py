import numpy as np
import pandas as pd
import pytest

import assess
from tests.exports import cohorts as known
from tests.exports.cohorts import by_age, rows, sag, simulated
from tests.helpers.small import ROOT, YEARS, write_model


def test_the_series_are_in_tonnes_and_thousands(plain, tmp_path):
    head, years, warnings = sag(plain, tmp_path)
    landed, discarded = known.LANDED @ known.LANDED_WEIGHT / 1000, known.DEAD_DISCARDS @ known.DISCARD_WEIGHT / 1000
    assert years.loc[2005].to_dict() == pytest.approx(
        {
            "Recruitment": 1000,
            "TBiomass": known.NUMBERS @ known.WEIGHT / 1000,
            "StockSize": known.SSB / 1000,
            "Catches": landed + discarded,
            "Landings": landed,
            "Discards": discarded,
            "FishingPressure": known.F[1:3].mean(),
        }
    )
    expected = {"Fage": "2-3", "RecruitmentAge": "1", "RecruitmentUnits": "NE3", "StockSizeUnits": "t"}
    assert head.items() >= (expected | {"StockCode": None}).items()
    assert "ConfidenceIntervalDefinition" not in head
    for words in ("not a fit", "StockCode", "SSBrho", "not the reported ones"):
        assert words in warnings


def test_a_fit_has_intervals_and_a_projection_has_the_same_history(fit, projection, tmp_path):
    head, years, _ = sag(fit, tmp_path)
    assert head["ConfidenceIntervalDefinition"] == "95%"
    cv = float(fit.dataset["recruits_se"][-1]) / 1e6
    assert years.loc[2009, "High_Recruitment"] == pytest.approx(1000 * np.exp(1.96 * cv), rel=1e-3)
    later, same, warnings = sag(projection, tmp_path)
    assert later["ConfidenceIntervalDefinition"] == "95%"
    pd.testing.assert_frame_equal(same, years)
    assert "history alone" in warnings


def test_a_year_without_catch_data_has_no_catch_or_f(tmp_path):
    _, years, _ = sag(simulated(by_age(tmp_path / "model", catch=rows(known.CAUGHT, YEARS[:-1]))), tmp_path)
    assert list(years.loc[2009].dropna().index) == ["Recruitment", "TBiomass", "StockSize"]
    assert years.loc[2008].notna().all()


def test_a_part_of_a_year_has_no_recruits_if_more_are_to_come(tmp_path):
    changes = {"time.last_step": 1, "stocks.fish.recruitment.steps": [1, 2], "stocks.fish.maturity": None}
    head, years, _ = sag(simulated(write_model(tmp_path / "model", changes)), tmp_path)
    assert list(years.loc[2009].dropna().index) == ["TBiomass", "StockSize"]
    assert (head["StockSizeDescription"], head["FishingPressureDescription"]) == ("Total biomass", "Harvest rate")


def test_fields_stay_text_and_numbers_have_no_exponent(plain, tmp_path):
    text = "Jón <a&b> ]]></ContactPerson>"
    head, _, warnings = sag(plain, tmp_path, ContactPerson=text, Blim="1e2", AssessmentYear=2010.0, SSBrho=-1e-5)
    assert [head[name] for name in ("ContactPerson", "Blim", "AssessmentYear", "SSBrho")] == [
        text,
        "100",
        "2010",
        "-0.00001",
    ]
    assert "ContactPerson" not in warnings


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"stockcode": "a"}, "Did you mean 'StockCode'"),
        ({"Blim": 400_000}, "in tonnes"),
        ({"FMSY": "0,3"}, "Give a number"),
        ({"StockSizeUnits": "kg"}, "follows from the result"),
        ({"ContactPerson": "a\x00"}, "XML cannot hold"),
    ],
)
def test_bad_fields_are_refused(plain, tmp_path, fields, message):
    with pytest.raises(assess.InputError, match=message):
        sag(plain, tmp_path, **fields)
    assert not list(tmp_path.iterdir())


def test_an_ssb_of_eggs_needs_its_unit_and_is_not_scaled(tmp_path):
    result = simulated(by_age(tmp_path / "model", {"units.ssb": "eggs"}))
    with pytest.raises(assess.InputError, match="SSB is in eggs"):
        sag(result, tmp_path)
    _, years, _ = sag(result, tmp_path, StockSizeDescription="Eggs", StockSizeUnits="nr")
    assert years.loc[2005, "StockSize"] == pytest.approx(known.SSB)


def test_ices_points_are_in_tonnes_and_agreed_ones_replace_them(plain, tmp_path):
    points = plain.dataset.assign(ices_value=("ices_point", [2e5, 3e5, 0.3]))
    points = points.assign_coords(ices_point=["b_lim", "b_pa", "f_msy"])
    head, _, warnings = sag(assess.Result(points, plain.source), tmp_path, Bpa=350)
    assert [head[name] for name in ("Blim", "Bpa", "FMSY")] == ["200", "350", "0.3"]
    assert "Blim, FMSY are this result's estimates" in warnings


@pytest.mark.slow
def test_north_sea_cod_has_sams_ssb(tmp_path):
    cod = ROOT / "examples/north-sea-cod"
    assess.fit(assess.load(cod)).save(tmp_path / "fit")
    theirs = pd.read_csv(cod / "sam.csv", comment="#")["ssb"].to_numpy()
    assert sag(tmp_path / "fit", tmp_path)[1]["StockSize"].to_numpy() == pytest.approx(theirs, rel=0.01)
    assert known.ssb_of(known.flr(tmp_path / "fit", tmp_path)[0]) == pytest.approx(theirs, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("draw", ["bootstrap", "sample"])
def test_drawn_intervals_are_those_of_the_result(draw, fit, tmp_path):
    if draw == "sample":
        pytest.importorskip("nutpie")
    options = {"replicates": 12} if draw == "bootstrap" else {"draws": 100, "chains": 2}
    result = getattr(assess, draw)(fit.model, level=0.8, jobs=1, **options)
    head, years, _ = sag(result, tmp_path)
    assert head["ConfidenceIntervalDefinition"] == "80%"
    assert years["High_StockSize"].to_numpy() == pytest.approx(result.dataset["ssb_upper"].values / 1000)
    assert known.sheets(result, tmp_path)["Summary"]["SSB, low (kg)"].to_numpy() == pytest.approx(
        result.dataset["ssb_lower"].values
    )
    assert known.ssb_of(known.flr(result, tmp_path)[0]) == pytest.approx(years["StockSize"].to_numpy())
    assert known.export(result, "lowestoft", tmp_path / "files").files
