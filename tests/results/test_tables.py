"""One statement of a table serves the data set, the terminal, the page and JSON."""

import json
import pickle

import numpy as np
import xarray as xr

from assess.results.remarks import note, remarks_of, warning, with_remarks
from assess.results.tables import Column, Layout, as_html, as_json, as_text, frame_of
from assess.results.units import CHANGE, WEIGHT

LAYOUT = Layout(
    "option",
    "options",
    [
        Column("catch", "Catch {year}", "the catch", WEIGHT, lambda found: found),
        Column("change", "Change", "its change from 2 t", CHANGE, lambda found: found / 2000 - 1),
        Column("discards", "Discards", "which this model lacks", WEIGHT, lambda found: None),
        Column("half", "", "which is saved, but not shown", WEIGHT, lambda found: found / 2),
    ],
)
DATASET = xr.Dataset(LAYOUT.variables(np.array([2500.0, np.nan]), "kg"), {"option": ["<b>", "none"]}, {"year": 2030})


def test_the_data_set_keeps_the_models_units_and_fractions():
    assert {name: own.attrs["units"] for name, own in DATASET.items()} == {
        "option_catch": "kg",
        "option_change": "1",
        "option_half": "kg",
    }
    assert json.loads(as_json(frame_of(DATASET, "option"))) == {
        "<b>": {"catch": 2500, "change": 0.25, "half": 1250},
        "none": {"catch": None, "change": None, "half": None},
    }


def test_a_reader_sees_tonnes_and_percentages():
    assert as_text([LAYOUT.table(DATASET, "Options", "Medians.")]).splitlines()[1:] == [
        "Options:",
        "  Option  Catch 2030 (t)  Change (%)",
        "  <b>                2.5       +25.0",
        "  none                 -           -",
        "  Medians.",
    ]


def test_text_stays_text_in_html():
    page = as_html(LAYOUT.table(DATASET, "<i>", "<u>")) + as_html("<s>")
    assert all(f"&lt;{tag}&gt;" in page and f"<{tag}>" not in page for tag in "bius")
    assert '<td class="number">+25.0</td>' in page


def test_remarks_keep_their_codes_and_are_dropped_by_them():
    sent = pickle.loads(pickle.dumps([note("a", "First."), warning("b", "Second."), warning("c", "Third.")]))
    dataset = with_remarks(with_remarks(DATASET, sent), [note("a", "First.")], without=["c"])
    assert [(own, own.code, own.level) for own in remarks_of(dataset)] == [
        ("Second.", "b", "warning"),
        ("First.", "a", "note"),
    ]
