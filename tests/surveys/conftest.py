import pandas as pd
import pytest

from assess.io.hauls import from_frames, read_survey
from assess.io.tables.frames import Sources
from assess.spec.surveys import Survey


@pytest.fixture(scope="session")
def build():
    """Makes a survey from columns. Each column whose name is a setting is named, and the year is 2000 unless given."""

    def build(hauls, fish=None, ages=None, *, step_months=(12,), haul_settings=None, fish_settings=None, **settings):
        frames = {"hauls": pd.DataFrame({"year": 2000} | hauls)}
        frames |= {name: pd.DataFrame(columns) for name, columns in (("fish", fish), ("ages", ages)) if columns}
        tables = {name: {"file": name} | {c: c for c in frame if c.islower()} for name, frame in frames.items()}
        tables["hauls"] |= haul_settings or {}
        tables.get("fish", {}).update(fish_settings or {})
        return from_frames(Survey.model_validate(tables | settings), *frames.values(), step_months=step_months)

    return build


@pytest.fixture(scope="session")
def lingcod(shared):
    survey = {
        "hauls": {
            "file": "lingcod_catch.csv",
            "haul": "Trawl_id",
            "effort": "Area_swept_ha",
            "catch_number": "total_catch_numbers",
            "catch_weight": "total_catch_wt_kg",
            "latitude": "Latitude_dd",
            "longitude": "Longitude_dd",
        },
        "fish": {"file": "lingcod_bio.csv", "length": "Length_cm", "age": "Age_years", "weight": "Weight_kg"},
        "units": {"grid": 0.5},
        "age_sampling": "random",
    }
    return read_survey(Survey.model_validate(survey), Sources(shared / "data" / "lingcod"), [12])
