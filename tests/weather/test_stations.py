import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.support import no_compute
from xhydropost.weather.grids import on_sphere


def network(values, lon, lat, name="precip"):
    coords = {"lon": ("station", np.array(lon, float)), "lat": ("station", np.array(lat, float))}
    coords["time"] = pd.date_range("2001-01-01", periods=len(values))
    return xr.Dataset({name: (("time", "station"), np.array(values, float))}, coords)


def test_thiessen_polygons_are_redrawn_around_gaps():
    nan = np.nan
    gauges = network(
        [[1, 10, 100], [1, nan, 100], [nan, nan, 100], [nan] * 3], [0, 0.2, 0.4], [0] * 3
    )
    where = [shapely.box(0, -0.05, 0.4, 0.05), shapely.Point(0.22, 0)]
    with no_compute():
        result = gauges.chunk(2).hydropost.to_catchments(where)
    assert_allclose(result.precip.T, [[30.25, 50.5, 100, nan], [10, 100, 100, nan]], rtol=1e-4)


def test_thiessen_means_match_the_nearest_station_of_many_points():
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform(179, 181, 9), rng.uniform(59.5, 60.5, 9)
    values = np.where(rng.random((12, 9)) < 0.3, np.nan, rng.uniform(5, 15, (12, 9)))
    shape = shapely.Point(180, 60).buffer(0.5)
    x, y = np.meshgrid(np.linspace(179.5, 180.5, 301), np.linspace(59.5, 60.5, 301))
    x, y = (v[shapely.contains_xy(shape, x, y)] for v in (x, y))
    nearness = on_sphere(x, y) @ on_sphere(lon, lat).T
    expected = [
        np.average(
            row[np.where(np.isnan(row), -1, nearness).argmax(axis=1)], weights=np.cos(np.radians(y))
        )
        for row in values
    ]
    gauges = network(values, (lon + 180) % 360 - 180, lat).rename(station="catchment")
    assert_allclose(gauges.hydropost.to_catchments(shape).precip[:, 0], expected, rtol=2e-3)


def test_a_catchment_inside_one_polygon_takes_its_station():
    gauges = network([[1, 10, 100]], [0, 0.5, 0], [0, 0, 0.5])
    assert gauges.hydropost.to_catchments(shapely.box(0.4, -0.1, 0.6, 0.1)).precip == 10


def test_twin_stations_share_a_polygon_and_distant_ones_are_refused():
    twins = network([[2, 4], [2, np.nan]], [0, 0], [0, 0])
    assert_allclose(twins.hydropost.to_catchments(shapely.box(0, 0, 0.1, 0.1)).precip[:, 0], [3, 2])
    with pytest.raises(xp.InputError, match="222 km from the nearest"):
        twins.hydropost.to_catchments(shapely.Point(2, 0))


@pytest.fixture(scope="module")
def field():
    """A Gaussian field with a known exponential covariance, at stations of differing altitude."""
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(0, 1, (2, 10))
    covariance = np.exp(-np.hypot(lon[:, None] - lon, lat[:, None] - lat) / 0.5)
    level = rng.uniform(-5, 5, 10)
    return rng.multivariate_normal(level, covariance, 3000), lon, lat, level, covariance


def test_kriging_is_nearly_as_good_as_the_best_possible_estimate(field):
    truth, lon, lat, level, covariance = field
    gappy = truth.copy()
    gappy[:1000, 0] = np.nan
    with no_compute():
        lazy = network(gappy, lon, lat, "temp").chunk(4).hydropost.krige_gaps()
    filled = lazy.temp.values
    best = level[0] + (truth[:1000, 1:] - level[1:]) @ np.linalg.solve(
        covariance[1:, 1:], covariance[1:, 0]
    )
    assert_array_equal(filled[1000:], truth[1000:])
    assert np.mean((filled[:1000, 0] - truth[:1000, 0]) ** 2) < 1.03 * np.mean(
        (best - truth[:1000, 0]) ** 2
    )


def test_a_gauge_that_ran_only_in_the_wet_season_keeps_its_factor(field):
    _, lon, lat, *_ = field
    rain = np.random.default_rng(2).gamma(0.5, 4, 200) * np.repeat([1, 5], 100)
    truth = rain[:, None] * np.linspace(1, 3, 10)
    gappy = truth.copy()
    gappy[:100, 3], gappy[150] = np.nan, np.nan
    truth[150] = np.nan
    assert_allclose(network(gappy, lon, lat).hydropost.krige_gaps().precip, truth, rtol=1e-6)


def test_filled_rain_is_never_negative_and_odd_networks_finish(field):
    truth, lon, lat, level, _ = field
    rain = np.maximum(truth[:200] - level - 0.5, 0)
    rain[np.random.default_rng(3).random(rain.shape) < 0.2] = np.nan
    rain[:, 4] = np.nan
    assert (
        network(rain, [*lon[:9], lon[0]], [*lat[:9], lat[0]]).hydropost.krige_gaps().precip >= 0
    ).all()
    dry = network([[0, np.nan], [0, 0]], [0, 1], [0, 0])
    assert (dry.hydropost.krige_gaps().precip == 0).all()
    with pytest.raises(xp.InputError, match="`lat` and `lon`"):
        dry.drop_vars("lat").hydropost.krige_gaps()


def test_rain_under_any_name_is_filled_as_rain_and_flow_is_left(field):
    _, lon, lat, *_ = field
    truth = np.random.default_rng(2).gamma(0.5, 4, (50, 1)) * np.linspace(1, 3, 10)
    gappy = network(truth, lon, lat, "rain").assign(simulation=lambda data: data.rain.copy())
    gappy.rain[:9, 0] = gappy.simulation[:9, 0] = np.nan
    gappy.rain.attrs["units"] = "mm"
    filled = gappy.hydropost.krige_gaps()
    assert_allclose(filled.rain, truth, rtol=1e-6)
    assert filled.simulation.isnull().sum() == 9
