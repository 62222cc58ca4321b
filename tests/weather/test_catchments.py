import json

import dask.array as da
import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import xhydropost as xp
from tests.support import no_compute


def grid(lat, lon, seed=0):
    values = np.random.default_rng(seed).gamma(2, 3, (len(lat), len(lon)))
    return xr.Dataset(
        {"precip": (("lat", "lon"), values, {"units": "mm"})}, {"lat": lat, "lon": lon}
    )


GLOBE = grid(np.arange(89.0, -90, -2), np.arange(-179.0, 180, 2))


def star(x, y, size, seed=0):
    rng = np.random.default_rng(seed)
    angle, radius = np.linspace(0, 2 * np.pi, 30, endpoint=False), size * rng.uniform(0.4, 1, 30)
    shell = shapely.Polygon(np.c_[x + radius * np.cos(angle), y + radius * np.sin(angle)])
    return shell - shapely.Point(x, y).buffer(size / 5)


def mean(data, where, **options):
    return data.hydropost.to_catchments(where, **options).precip.values


def exactextract(data, shape):
    half = float(data.lon[1] - data.lon[0]) / 2
    box = [
        float(v)
        for v in (data.lon[0] - half, data.lat[-1] - half, data.lon[-1] + half, data.lat[0] + half)
    ]
    feature = {"type": "Feature", "properties": {}, "geometry": shapely.geometry.mapping(shape)}
    raster = NumPyRasterSource(data.precip.values, *box)
    found = exact_extract(raster, [feature], "m=mean(coverage_weight=area_spherical_m2)")
    return found[0]["properties"]["m"]


@pytest.mark.filterwarnings("ignore:Over half of catchment")
@given(st.floats(-150, 150), st.floats(-60, 60), st.floats(0.1, 20), st.integers(0, 99))
def test_means_match_exactextract_with_holes_and_missing_cells(x, y, size, seed):
    shape = star(x, y, size, seed) | shapely.box(4, 4, 8, 6)
    data = GLOBE.where(GLOBE.precip < 12)
    assert_allclose(mean(data, shape), exactextract(data, shape), rtol=1e-6)


def test_the_rhine_matches_exactextract(shared):
    path = shared / "files/catchments/rhine.geojson"
    data = grid(np.arange(55, 44, -0.1), np.arange(2, 14, 0.1))
    result = data.hydropost.to_catchments(path)
    assert list(result.catchment) == ["Rhine"]
    assert_allclose(result.precip, exactextract(data, gpd.read_file(path).geometry[0]), rtol=1e-6)


@pytest.mark.parametrize("x", [0, 180, -60])
def test_conventions_of_longitude_and_order_do_not_matter(x):
    # The same field and shape, turned to a longitude where nothing wraps.
    turned = GLOBE.assign_coords(lon=(GLOBE.lon - x + 90 + 180) % 360 - 180).sortby("lon")
    expected = exactextract(turned, star(90, 40, 7))
    east = GLOBE.assign_coords(lon=GLOBE.lon % 360)
    near = east.sortby("lon").where(abs((east.lon - x + 180) % 360 - 180) < 20, drop=True)
    grids = [GLOBE, east, east.sortby(["lat", "lon"]), GLOBE.isel(lon=slice(None, None, -1)), near]
    shape = star(x, 40, 7)
    wrapped = [
        shapely.transform(
            shape, lambda a, b, west=west: ((a - west) % 360 + west, b), interleaved=False
        )
        for west in (-180, 0)
    ]
    for data in grids:
        assert_allclose(mean(data.transpose(), [shape, *wrapped]), expected, rtol=1e-6)


def test_a_shape_split_at_the_dateline_is_whole():
    halves = shapely.box(175, 0, 180, 5) | shapely.box(-180, 0, -177, 5)
    result = GLOBE.hydropost.to_catchments([halves, shapely.box(175, 0, 183, 5)])
    assert_allclose(result.precip[0], result.precip[1])
    assert_allclose(result.lon, 179)


def test_a_wide_box_is_not_turned_inside_out():
    data = GLOBE.assign(precip=abs(GLOBE.lon) + 0 * GLOBE.lat)
    assert_allclose(mean(data, [shapely.box(-180, -90, 180, 90)]), 90)


@pytest.mark.parametrize("with_degrees", [True, False])
@pytest.mark.parametrize("pole", [-170.0, 0.0])
def test_a_rotated_grid_matches_dense_sampling(pole, with_degrees):
    mapping = {
        "grid_mapping_name": "rotated_latitude_longitude",
        "grid_north_pole_latitude": 40.0,
        "grid_north_pole_longitude": pole,
    }
    rotate = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), 4326, always_xy=True)
    axis = np.arange(-8, 8.1, 0.5)
    data = grid(axis, axis).rename(lat="rlat", lon="rlon").assign(pole=((), 0, mapping))
    if with_degrees:
        lon, lat = rotate.transform(*np.meshgrid(axis, axis))
        data = data.assign_coords(lat=(data.precip.dims, lat), lon=(data.precip.dims, lon))
    x = pole + 180 + 2
    shape = star(x, 51, 3)
    lon, lat = np.meshgrid(np.linspace(x - 3, x + 3, 500), np.linspace(48, 54, 500))
    inside = shapely.contains_xy(shape, lon, lat)
    i, j = (
        np.rint((v + 8) * 2).astype(int)
        for v in rotate.transform(lon[inside], lat[inside], direction="INVERSE")
    )
    sampled = data.precip.values[j, i]
    point = shapely.Point(lon[inside][999], lat[inside][999])
    expected = np.average(sampled, weights=np.cos(np.radians(lat[inside])))
    assert_allclose(mean(data, [shape, point]), [expected, sampled[999]], rtol=1e-3)
    with pytest.raises(xp.InputError, match="off the grid"):
        mean(data, shapely.Point(x, 10))


def test_every_form_of_outline_gives_the_same_labelled_means(tmp_path):
    shapes = {"0123": star(3, 46, 2), "B": star(5, 48, 1)}
    frame = gpd.GeoDataFrame({"gauge_id": list(shapes)}, geometry=list(shapes.values()), crs=4326)
    lambert = frame.set_geometry(frame.segmentize(0.01)).to_crs(2154)
    lambert.to_file(tmp_path / "basins.shp")
    lambert.to_file(tmp_path / "basins.geojson")
    forms = [frame, lambert, lambert.set_index("gauge_id").geometry, json.loads(frame.to_json())]
    expected = GLOBE.hydropost.to_catchments(shapes)
    assert list(expected.catchment) == ["0123", "B"]
    for where in (*forms, tmp_path / "basins.shp", str(tmp_path / "basins.geojson")):
        xr.testing.assert_allclose(GLOBE.hydropost.to_catchments(where), expected)
    named = GLOBE.hydropost.to_catchments(frame.assign(river=["Aa", "Ill"]), id_column="river")
    assert list(named.catchment) == ["Aa", "Ill"]
    assert_allclose(mean(GLOBE, list(lambert.geometry), crs=2154), expected.precip, rtol=1e-5)
    with pytest.raises(xp.InputError, match="crs="):
        mean(GLOBE, list(lambert.geometry))


def test_a_record_stands_for_its_points(record):
    result = GLOBE.hydropost.to_catchments(record)
    assert_array_equal(
        result.precip, GLOBE.precip.sel(lat=record.lat, lon=record.lon, method="nearest")
    )
    assert_array_equal(result.area, record.area)
    one = GLOBE.hydropost.to_catchments(record.isel(catchment=2))
    xr.testing.assert_identical(one, result.isel(catchment=2))


def test_one_row_uses_its_bounds_or_the_nearest_cell():
    row = grid([50.0], [10.0, 11.0])
    first, second = row.precip.values[0]
    shape = shapely.box(10.2, 49.9, 10.6, 50.1)
    assert_allclose(mean(row, shape), first)
    assert_allclose(mean(row.isel(lat=0), shape), first)
    with pytest.raises(xp.InputError, match="off the grid"):
        mean(row, shapely.Point(10, 55))
    row["lat_bnds"], row.lat.attrs["bounds"] = (("lat", "nv"), [[49.5, 50.5]]), "lat_bnds"
    assert_allclose(mean(row, shape), 0.75 * first + 0.25 * second)


def test_a_catchment_off_the_grid_is_an_error_unless_part_will_do():
    data = grid([51.0, 50.0], [10.0, 11.0])
    half = {"Aa": shapely.box(11, 50, 12, 50.4)}
    with pytest.raises(xp.InputError, match=r"'Aa'.*50% off the grid.*min_coverage=0\.5"):
        mean(data, half)
    assert_allclose(mean(data, half, min_coverage=0.5), data.precip[1, 1])
    with pytest.raises(xp.InputError, match="100% off"):
        mean(data, shapely.box(50, 10, 51, 11), min_coverage=0)


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (shapely.LineString([(0, 0), (1, 1)]), "LineString"),
        ([shapely.Polygon()], "empty"),
        ([], "no catchments"),
        ("nowhere.shp", "no file"),
        (5, "Cannot read"),
    ],
)
def test_what_is_no_catchment_is_refused(where, message):
    with pytest.raises(xp.InputError, match=message):
        mean(GLOBE, where)


def test_an_outline_that_crosses_itself_is_mended():
    bow = shapely.Polygon([(0, 0), (8, 8), (8, 0), (0, 8)])
    wings = shapely.Polygon([(0, 0), (4, 4), (0, 8)]) | shapely.Polygon([(8, 0), (4, 4), (8, 8)])
    assert_allclose(mean(GLOBE, bow), mean(GLOBE, wings))


def test_only_the_chunks_under_the_catchments_are_read():
    read = []

    def watch(block, block_id=None):
        read.append(block_id)
        return block

    stack = xr.concat([GLOBE, 2 * GLOBE], "member").astype("f4")
    tiles = da.from_array(stack.precip.values, (1, 10, 10)).map_blocks(
        watch, meta=np.empty((0, 0, 0), "f4")
    )
    shapes = [star(10, 40, 3), star(150, -20, 3)]
    with no_compute():
        lazy = stack.copy(data={"precip": tiles}).hydropost.to_catchments(shapes)
    xr.testing.assert_allclose(lazy.compute(), stack.hydropost.to_catchments(shapes))
    assert lazy.precip.dims == ("catchment", "member")
    assert sorted(read) == [(m, *tile) for m in (0, 1) for tile in ((2, 9), (5, 16))]


@pytest.mark.parametrize("shapes", [[star(10, 40, 6)], [star(10, 40, 3), star(150, -20, 3)]])
def test_a_grid_in_one_chunk_gives_the_means_of_one_in_memory(shapes):
    stack = xr.concat([GLOBE, 2 * GLOBE], "member").transpose(*list(GLOBE.precip.dims)[::-1], ...)
    lazy = stack.chunk(member=1).hydropost.to_catchments(shapes)
    xr.testing.assert_allclose(lazy.compute(), stack.hydropost.to_catchments(shapes))


def test_a_mean_of_a_few_cells_is_reported_and_one_of_river_flow_refused():
    values = xr.DataArray([[1.0, np.nan, np.nan]] * 2, {"lat": [0, 1], "lon": [0, 1, 2]})
    basin = {"a": shapely.box(0, 0, 2, 1)}
    with pytest.warns(xp.DataWarning, match="Over half of catchment 'a'"):
        assert values.rename("precip").hydropost.to_catchments(basin).precip == 1
    flow = values.rename("discharge").assign_attrs(units="m3 s-1")
    with pytest.raises(xp.InputError, match="outlets"):
        flow.hydropost.to_catchments(basin)
    assert flow.hydropost.to_catchments(shapely.Point(0, 0)).discharge == 1
