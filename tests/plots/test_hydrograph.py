import matplotlib.pyplot as plt
import numpy as np
import pytest

import xhydropost as xp
from tests.support import days, ensemble, series

MEMBERS = np.arange(1.0, 4)[:, None] * np.linspace(0, 10, 21)
FORECAST = ensemble(np.stack([MEMBERS] * 8) / 24, start="2001-01-08", units="mm h-1")
RECORD = series(np.arange(12.0))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(figure):
    """Give the heights of each line and band by its label."""
    (ax,) = figure.axes
    bands = {c.get_label(): np.unique(c.get_paths()[0].vertices[:, 1]) for c in ax.collections}
    return {**{line.get_label(): line.get_ydata() for line in ax.lines}, **bands}


def test_the_fan_is_in_the_records_units_after_the_observed_past():
    figure = FORECAST.hydropost.plot.hydrograph(RECORD, time="2001-01-08", thresholds=[12])
    found = drawn(figure)
    np.testing.assert_allclose(found["median"], [5, 10, 15])
    np.testing.assert_allclose(found["90% interval"], [0.5, 1, 1.5, 9.5, 19, 28.5])
    np.testing.assert_allclose(found["observed"], np.arange(3, 11))
    np.testing.assert_allclose(found["threshold"], 12)
    assert figure.axes[0].get_ylabel() == "Discharge (mm/day)"
    assert figure.axes[0].get_title() == "issued 2001-01-08"


@pytest.mark.parametrize("record", [RECORD, None])
def test_the_latest_issue_may_lie_beyond_the_record(record):
    figure = FORECAST.chunk().hydropost.plot.hydrograph(record)
    assert figure.axes[0].get_title() == "issued 2001-01-15"


def test_one_lead_of_quantiles_in_given_axes():
    quantiles = (24 * FORECAST.discharge).quantile([0.1, 0.5, 0.9], "member")
    figure, ax = plt.subplots()
    assert (
        quantiles.assign_attrs(units="mm d-1").hydropost.plot.hydrograph(RECORD, lead=2, ax=ax)
        is figure
    )
    np.testing.assert_allclose(drawn(figure)["80% interval"], [2, 18])
    np.testing.assert_allclose(drawn(figure)["observed"][:3], [9, 10, 11])


def test_no_line_crosses_a_season_without_forecasts():
    winters = ensemble(np.ones((60, 1, 3))).isel(time=[0, 1, 2, 3, 50, 51])
    found = drawn(winters.hydropost.plot.hydrograph(series(np.arange(60.0))))
    np.testing.assert_array_equal(found["observed"], [1, 2, 3, 4, np.nan, 51, 52])


def test_thresholds_and_levels_in_the_forms_that_verify_takes():
    limits = RECORD.quantile(0.5, "time")
    figure = FORECAST.hydropost.plot.hydrograph(RECORD, thresholds=limits, level=np.r_[0.2, 0.6])
    np.testing.assert_allclose(drawn(figure)["threshold"], 5.5)
    assert "60% interval" in drawn(figure)


def test_a_lead_of_rain_keeps_its_window():
    rain = ensemble(np.ones((4, 2, 3)), name="precip", units="mm").assign_coords(lead=days(2, 5))
    record = series(np.ones(20), name="precip", units="mm")
    np.testing.assert_allclose(
        drawn(rain.hydropost.plot.hydrograph(record, lead="5D"))["observed"], 3
    )


def test_a_simulation_has_a_panel_for_each_catchment(record):
    figure = record.hydropost.plot.hydrograph(record, time="2003")
    assert [ax.get_title() for ax in figure.axes] == list(record.catchment.values)
    with pytest.raises(xp.InputError, match="there are 'upland-1'"):
        record.hydropost.plot.hydrograph(record, catchment="upland")
    with pytest.raises(xp.InputError, match="Choose with `catchment"):
        record.hydropost.plot.hydrograph(record, ax=figure.axes[0])
