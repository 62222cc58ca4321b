import matplotlib.pyplot as plt
import numpy as np
import pytest

import xhydropost as xp
from tests.verification.helpers import grid

EVENT = {"variable": "temp", "thresholds": 10.0}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def scores(record, weather):
    warmer = weather.temp.copy(data=weather.temp.values + 1.5)
    metrics = ["crps", "crpss", "coverage", "pit", "rank_histogram", "roc_pod", "roc_pofd"]
    metrics += ["observed_frequency", "forecast_probability", "forecast_share"]
    forecasts = {"raw": weather, "warmer": warmer}
    return record.hydropost.compare(forecasts, metrics, confidence=0.9, resamples=40, **EVENT)


@pytest.mark.parametrize(
    ("plot", "expected"),
    [
        ("pit", lambda s: np.sort(s.pit)),
        ("rank_histogram", lambda s: 6 * s.rank_histogram),
        ("reliability", lambda s: s.observed_frequency.squeeze().dropna("bin")),
        ("roc", lambda s: np.append(s.roc_pod, 0)),
    ],
)
def test_diagnostics_draw_the_scores_from_either_input(record, weather, scores, plot, expected):
    where = {"catchment": "alpine-1", "lead": "2D"}
    options = EVENT if plot in ("reliability", "roc") else {"variable": "temp"}
    figures = (
        getattr(scores.hydropost.plot, plot)(method="raw", **where),
        getattr(weather.hydropost.plot, plot)(record, **where, **options),
    )
    for figure in figures:
        (ax,) = figure.axes
        heights = ax.patches[0].get_data().values if ax.patches else ax.lines[0].get_ydata()
        wanted = expected(scores.sel({"method": "raw", **where}))
        if plot == "roc":  # finer bins repeat the points that five members give
            heights, wanted = (np.unique(np.round(h, 12)) for h in (heights, wanted))
        np.testing.assert_allclose(heights, wanted)
        assert "alpine-1" in ax.get_title()


def test_methods_are_lines_in_panels_by_catchment_and_lead(scores):
    figure = scores.hydropost.plot.pit(lead=[1, 5])
    assert [ax.get_title() for ax in figure.axes[:2]] == ["upland-1, 1 day", "upland-1, 5 days"]
    assert [text.get_text() for text in figure.legends[0].texts][:2] == ["raw", "warmer"]


def test_skill_against_lead_shows_intervals(scores):
    figure = scores.hydropost.plot.skill()
    ax, expected = figure.axes[2], scores.isel(catchment=2, method=1)
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [range(1, 6), expected.crpss])
    assert ax.collections[1].get_paths()[0].vertices[:, 1].max() == expected.crpss_upper.max()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Lead (days)", "CRPS skill score")


def test_the_scorecard_colours_the_gain_over_the_baseline(scores):
    ax = scores.hydropost.plot.scorecard(["crps", "coverage"], catchment="upland-1").axes[0]
    raw, warmer = (scores.isel(catchment=0, method=i) for i in (0, 1))
    colours = ax.images[0].get_array()
    np.testing.assert_allclose(colours[1], 1 - warmer.crps / raw.crps)
    np.testing.assert_allclose(colours[3], 1 - (0.9 - warmer.coverage) / (0.9 - raw.coverage))
    assert ax.get_yticklabels()[1].get_text() == "CRPS (°C), warmer"
    assert ax.texts[0].get_text() == f"{raw.crps[0]:.2f}"


def test_a_grid_is_mapped_in_one_piece_and_summarised_elsewhere():
    forecast, record = grid()
    scores = forecast.hydropost.verify(record, ["crps", "crpss"], reference="persistence")
    wrapped = scores.assign_coords(lon=scores.lon % 360).sortby("lon")
    figure = wrapped.hydropost.plot.skill_map()
    np.testing.assert_allclose(figure.axes[1].collections[0].get_array(), scores.crpss[1])
    (ax,) = scores.crps.hydropost.plot.skill().axes
    np.testing.assert_allclose(ax.lines[0].get_ydata(), scores.crps.median(["lat", "lon"]))
    assert ax.get_title() == "median of 12 places"
    assert len(forecast.hydropost.plot.rank_histogram(record).axes) == 1


def test_catchments_are_mapped_as_dots(scores):
    ax = scores.hydropost.plot.skill_map("crps", lead=1, method="raw").axes[0]
    np.testing.assert_allclose(ax.collections[0].get_offsets(), np.c_[scores.lon, scores.lat])


def test_leads_given_as_numbers_keep_their_unit_and_their_rain(record, weather, scores):
    totals = weather.hydropost.aggregate("2D").sel(catchment="upland-1")
    numbered = totals.drop_vars("window").assign_coords(lead=("lead", [2, 4], {"units": "days"}))
    curves = (
        each.hydropost.plot.pit(record, variable="precip", lead=4).axes[0].lines[0].get_ydata()
        for each in (totals, numbered)
    )
    np.testing.assert_array_equal(*curves)
    hourly = scores.assign_coords(lead=("lead", range(1, 6), {"units": "hours"}))
    assert hourly.hydropost.plot.skill(catchment="upland-1").axes[0].get_xlabel() == "Lead (hours)"


def test_names_are_drawn_as_text(scores):
    named = scores.assign_coords(method=["$_$", "_new"]).isel(catchment=0)
    figure = named.hydropost.plot.skill()
    figure.canvas.draw()
    assert figure.legends[0].texts[1].get_text().strip() == "_new"


def test_the_scores_beside_a_forecast_lend_it_no_method(record, weather, scores):
    both = weather.assign(crps=scores.crps)
    for plot in (both.hydropost.plot.hydrograph, both.hydropost.plot.pit):
        with pytest.raises(xp.InputError, match="no 'method' to select"):
            plot(record, variable="temp", method="warmer")


def test_wrong_calls(weather, scores):
    with pytest.raises(xp.InputError, match="Give the record too"):
        weather.hydropost.plot.pit()
    with pytest.raises(xp.InputError, match="result of `verify`"):
        weather.hydropost.plot.skill()
    with pytest.raises(xp.InputError, match="these are scores"):
        scores.hydropost.plot.roc(thresholds=3)
    with pytest.raises(xp.InputError, match="only one"):
        scores.hydropost.plot.scorecard(method="raw", baseline="warmer")
    with pytest.raises(xp.InputError, match="no lead '9D'"):
        scores.hydropost.plot.skill(lead="9D")
