import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import xhydropost as xp


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def gauges(record):
    return record.isel(catchment=[0, 2], time=slice(730)).hydropost.discharge_uncertainty(
        percent=20
    )


@pytest.fixture(scope="module")
def fit(gauges):
    return gauges.hydropost.calibrate(
        method=xp.MonteCarlo(sets=300), objective="dec", fixed={"x4": 2}
    )


def test_parameters_are_drawn_by_their_weights(fit):
    assert [ax.get_title() for ax in fit.hydropost.plot.parameters().axes] == [
        "x1 (mm)",
        "x2 (mm/day)",
        "x3 (mm)",
    ]
    one, (_, ax) = fit.isel(catchment=0), plt.subplots()
    one.hydropost.plot.parameters("x2", ax=ax)
    density, edges, _ = ax.patches[0].get_data()
    assert (density * np.diff(edges))[:15].sum() == pytest.approx(
        one.weight[one.x2 < edges[15]].sum().item(), abs=1e-4
    )


def test_an_optimum_is_drawn_between_its_bounds(gauges):
    best = gauges.hydropost.calibrate()
    lines = best.hydropost.plot.parameters().axes[0].lines
    assert_allclose([line.get_xdata()[0] for line in lines], [*best.x1.values, 10, 10_000])


def test_the_envelope_has_a_panel_for_each_event(gauges, fit):
    events = gauges.hydropost.simulate(fit).isel(time=np.r_[400:420, 600:630])
    figure = events.hydropost.plot.envelope(gauges, catchment="lowland-1")
    median = events.hydropost.bands([0.5]).discharge.sel(catchment="lowland-1")
    assert len(figure.axes) == 2
    assert_allclose(figure.axes[1].lines[1].get_ydata(), median[20:, 0])
    with pytest.raises(xp.InputError, match="one place"):
        events.hydropost.plot.envelope(gauges)


def test_isolines_lie_where_each_objective_puts_them(gauges):
    site = gauges.isel(catchment=0)
    shown = site.discharge.sel(time="2002-02")
    axes = site.hydropost.plot.isolines(time="2002-02").axes
    distances = {0: shown.std(), 2: 0.2 * shown, 3: 0.22 * shown + site.discharge.mean()}
    for panel, distance in distances.items():
        upper = [line for line in axes[panel].lines if line.get_label() == "error of 1"][1]
        drawn = np.isfinite(upper.get_ydata())
        assert drawn.mean() > 0.5
        assert_allclose(
            upper.get_ydata()[drawn], (shown + distance)[drawn], 0, 0.002 * shown.max().item()
        )
