"""The US West Coast trawl survey of lingcod, against figures computed outside this package."""

import pickle

import numpy as np
import pandas as pd
import pytest

from assess.io.hauls import from_frames, plain_survey, read_survey, to_frames
from assess.io.output import write_csv
from assess.io.tables.frames import Sources
from assess.spec.surveys import Samples
from assess.surveys import Aggregator, Resampler, thin_ages

YEARS = [2005, 2010, 2015]
LENGTHS = {"from": 0, "to": 120, "by": 4}


def aggregator(hauls, table, **settings):
    return Aggregator(hauls, Samples(survey="lingcod", table=table, **settings))


@pytest.fixture(scope="module")
def records(shared):
    return [pd.read_csv(shared / "data" / "lingcod" / f"lingcod_{name}.csv") for name in ("catch", "bio")]


def test_index_is_the_mean_number_per_hectare(lingcod):
    index = aggregator(lingcod, "index")
    assert index.table().set_index("year").value[YEARS].round(6).tolist() == [1.292196, 1.750202, 1.803797]
    assert len(set(lingcod.unit)) == 110
    assert "8 hauls with an unknown catch" in index.notes[0]
    assert any("in 126 hauls part of the catch" in note for note in lingcod.notes)


def test_bootstrap_of_the_index_has_the_cluster_sampling_errors(lingcod):
    index, resampler, rng = aggregator(lingcod, "index"), Resampler([lingcod]), np.random.default_rng(1)
    draws = np.array([index.values(resampler.draw(rng))[:, 0] for _ in range(2000)])
    assert draws[:, index.rows.year.isin(YEARS)].std(axis=0) == pytest.approx([0.290, 0.306, 0.294], rel=0.15)
    assert not resampler.warnings


def test_biomass_index_is_the_mean_of_noaas_own_catch_rates(lingcod, records):
    expected = records[0].groupby("Year").cpue_kg_per_ha_der.mean()
    assert aggregator(lingcod, "index", measure="biomass").table().value.tolist() == pytest.approx(expected.tolist())


def test_lengths_are_raised_per_hectare_and_scaled_to_the_sample(lingcod, records):
    fish = records[1].dropna(subset="Length_cm").query("Year == 2010")[["Trawl_id", "Length_cm"]].merge(records[0])
    share = fish.total_catch_numbers / fish.groupby("Trawl_id").Length_cm.transform("size") / fish.Area_swept_ha
    expected = np.histogram(fish.Length_cm, np.arange(0, 121, 4), weights=share / share.sum() * len(fish))[0]
    table = aggregator(lingcod, "lengths", lengths=LENGTHS).table()
    assert table.query("year == 2010").number.to_numpy() == pytest.approx(expected)


@pytest.mark.parametrize("sampling", [None, 4.0])
def test_a_draw_equals_the_survey_with_its_hauls_repeated(lingcod, sampling):
    hauls, fish = to_frames(lingcod)
    survey = plain_survey(lingcod)
    if sampling:
        survey = survey.model_copy(update={"age_sampling": "by-length", "length_class": sampling})
    draw = Resampler([lingcod]).draw(np.random.default_rng(2))
    times = hauls.unit.map(draw[lingcod.unit_system])
    copies = [
        pd.concat(
            frame[frame.haul.isin(hauls.haul[times > copy])].assign(haul=lambda rows, copy=copy: rows.haul + f"-{copy}")
            for copy in range(times.max())
        )
        for frame in (hauls, fish)
    ]
    original, repeated = (from_frames(survey, *frames, step_months=[12]) for frames in ((hauls, fish), copies))
    for table, settings in (("index", {"lengths": [0, 40, 200]}), ("ages", {}), ("mean-length", {})):
        settings = settings or {"ages": (0, 9)}
        drawn = aggregator(original, table, **settings).table(draw).dropna().reset_index(drop=True)
        pd.testing.assert_frame_equal(drawn, aggregator(repeated, table, **settings).table())


def test_tables_survive_pickling_and_a_trip_through_files(lingcod, tmp_path):
    for frame, name in zip(to_frames(lingcod), ("hauls.csv", "fish.csv"), strict=True):
        write_csv(frame, tmp_path / name)
    again = read_survey(plain_survey(lingcod), Sources(tmp_path), [12])
    draw = Resampler([again]).draw(np.random.default_rng(3))
    for table, settings in (("index", {}), ("age-lengths", {"lengths": LENGTHS}), ("mean-weight", {})):
        first = pickle.loads(pickle.dumps(aggregator(pickle.loads(pickle.dumps(lingcod)), table, **settings)))
        pd.testing.assert_frame_equal(aggregator(again, table, **settings).table(draw), first.table(draw))


def test_thinning_leaves_so_many_ages_and_all_lengths(lingcod, records):
    thinned = thin_ages(lingcod, np.random.default_rng(4), number=400)
    expected = records[1].groupby("Year").Age_years.count().clip(upper=400)
    assert aggregator(thinned, "ages").table().groupby("year").number.sum().tolist() == pytest.approx(expected.tolist())
    pd.testing.assert_frame_equal(*(aggregator(h, "lengths", lengths=LENGTHS).table() for h in (lingcod, thinned)))
