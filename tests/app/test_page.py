"""The parts of the app that need no browser."""

from types import SimpleNamespace

import numpy as np
import pytest
from bokeh.events import RangesUpdate

import xhydropost as xp
from tests.support import series
from xhydropost.app import analysis, charts, results
from xhydropost.app.form import METHODS, MethodForm, in_page_terms
from xhydropost.app.page import Page


def flows(size):
    rng = np.random.default_rng(0)
    truth = np.exp(np.sin(np.arange(size) / 20))
    record = series(truth * rng.lognormal(0, 0.1, size))
    return record.assign(simulation=record.discharge.copy(data=0.9 * truth))


@pytest.mark.parametrize("name", METHODS.values())
def test_every_method_gives_limits_that_cover_what_they_claim(name):
    form, record = MethodForm(), flows(1500)
    form.method.value = name
    found = analysis.analyse(record, *form.choice())
    limits = charts.limits(found, "mm/day", log=True).renderers[0].data_source.data
    inside = (limits["q5"] <= limits["observed"]) & (limits["observed"] <= limits["q95"])
    assert inside.mean() == pytest.approx(found.scores.coverage.item(), abs=1e-3)
    assert inside.mean() == pytest.approx(0.9, abs=0.1)
    assert f"{found.scores.crps.item():.3g}" in results.view("a", found, "", [])[0][0].object


def test_a_long_series_is_thinned_without_losing_its_flood_and_zooming_restores_it():
    record = flows(20_000)
    record.discharge[777] = 50
    plot = charts.limits(analysis.analyse(record, xp.LSMoM(), 0, xp.LSMoM()), "", log=False)
    source, milliseconds = (
        plot.renderers[0].data_source,
        record.time.values.astype("M8[ms]").astype(float),
    )
    plot._trigger_event(RangesUpdate(plot, x0=milliseconds[0], x1=milliseconds[-1]))
    assert (len(source.data["time"]), source.data["observed"].max()) == (4000, 50)
    plot._trigger_event(RangesUpdate(plot, x0=milliseconds[100], x1=milliseconds[200]))
    np.testing.assert_array_equal(source.data["observed"], record.discharge[50:251])


def test_the_server_holds_the_upload_limit_itself():
    upload = Page(limit_mb=1).upload
    for chunk in (1, 2, 3):
        data = {
            "name": "a.csv",
            "type": "",
            "data": b"0" * 600_000,
            "chunk": chunk,
            "total_chunks": 3,
        }
        upload._process_event(SimpleNamespace(event_name="upload_event", data=data))
    assert upload.value == upload._file_buffer == {}


def test_messages_name_controls(tmp_path):
    (tmp_path / "a.csv").write_text("Date,Flow (l/s),Q (l/s)\n2001-01-01,1,2")
    with pytest.raises(xp.InputError) as refusal:
        xp.open_record(tmp_path / "a.csv")
    assert in_page_terms(str(refusal.value)).endswith("Say which with the lists of columns.")


def test_flows_in_two_units_are_drawn_in_one():
    record = flows(400)
    other = record.assign(simulation=(record.simulation / 24).assign_attrs(units="mm/h"))
    record.discharge.attrs["units"] = other.discharge.attrs["units"] = "mm/d"
    found = analysis.analyse(other, xp.LSMoM(), 0, xp.LSMoM())
    drawn = charts.limits(found, "", log=False).renderers[0].data_source.data
    np.testing.assert_allclose(drawn["simulated"], record.simulation)
