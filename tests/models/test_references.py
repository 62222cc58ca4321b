"""Each model against a program that someone else wrote."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from HBV_Lab.response import response_routine_two_tanks
from HBV_Lab.soil import soil_routine
from numpy.testing import assert_allclose
from spotpy.examples.hymod_python.hymod import hymod

import xhydropost as xp
from tests.models.builders import GR4J, finer, known, table
from tests.support import peer
from xhydropost.core.conventions import DAY
from xhydropost.models.pet import oudin


@pytest.fixture(scope="module")
def site(record):
    return record.isel(catchment=1, time=slice(1100))


def run(record, model, snow=None, state=None, **parameters):
    fit = known(record, model, snow, **parameters)
    return record.hydropost.simulate(fit, outputs="all", state=state)


def agree(simulation, reference, columns, tolerance):
    for ours, theirs in columns.items():
        there = reference[theirs].notna().values
        assert there.sum() > 300
        assert_allclose(
            simulation[ours][there], reference[theirs][there], 0, tolerance, err_msg=ours
        )


def x(*values):
    return dict(zip(GR4J, values, strict=True))


STORES = {"discharge": "Qsim", "production_store": "Prod", "routing_store": "Rout"}


def test_gr4j_matches_airgr(shared):
    d = pd.read_csv(shared / "reference/airgr/gr4j.csv")
    found = run(table(d.Date, precip=d.P, pet=d.E), "gr4j", **x(257.238, 1.012, 88.235, 2.208))
    fluxes = {"evaporation": "AE", "percolation": "Perc", "effective_rain": "PR"}
    fluxes |= {"exchange": "AExch", "routed_flow": "QR", "direct_flow": "QD"}
    agree(found, d, STORES | fluxes, 1e-6)


def test_gr4j_matches_its_authors_spreadsheet(shared):
    d = pd.read_csv(shared / "reference/rrmpg/gr4j_example_data.csv", parse_dates=["date"])
    p = x(320.1073092252238, 2.4208432970477185, 69.62761803187294, 1.3891344662544511)
    state = {"production_store": 0.6 * p["x1"], "routing_store": 0.7 * p["x3"]}
    found = run(table(d.date, precip=d.prec, pet=d.etp), "gr4j", state=state, **p)
    agree(found, d, {"discharge": "qsim_excel"}, 1e-9)


def test_gr4h_matches_airgr(shared):
    d = pd.read_csv(shared / "reference/airgr/gr4h.csv")
    found = run(table(d.Date, precip=d.P, pet=d.E), "gr4h", **x(756.930, -0.773, 138.638, 5.247))
    agree(found, d, {"discharge": "Qsim", "production_store": "Prod"}, 1e-7)


@pytest.mark.parametrize("model", ["gr4j", "gr4h"])
@pytest.mark.parametrize("values", [(320, -0.8, 70, 2.3), (15, -9, 8, 0.5), (1900, 4, 400, 19.5)])
def test_gr4_matches_hydrogr(site, model, values):
    site, size = (site, 20) if model == "gr4j" else (finer(site.isel(time=slice(200)), 1), 480)
    rain, pet = (site[name].values / (size / 20) for name in ("precip", "pet"))
    stores = np.array([0.3 * values[0], 0.5 * values[2]])
    *_, expected = getattr(peer("hydrogr._hydrogr"), model)(
        list(values), rain, pet, stores, np.zeros(size), np.zeros(2 * size)
    )
    assert_allclose(run(site, model, **x(*values)).runoff, expected, 0, 1e-6)


def test_cemaneige_matches_airgr_band_by_band(shared):
    """airGR's lapse rates change from day to day, so each band is given its own weather."""
    d = pd.read_csv(shared / "reference/airgr/cemaneige-gr4j.csv")
    water = 0
    for k in range(1, 6):
        band = table(d.Date, precip=d[f"P_{k}"], temp=d[f"T_{k}"], pet=d.E)
        found = run(band, "gr4j", "cemaneige", ctg=0.962, kf=2.249, full_cover_1=598.52217215)
        names = {"snowpack": "SnowPack", "thermal_1": "ThermalState", "liquid_water": "PliqAndMelt"}
        agree(found, d, {ours: f"{theirs}_{k}" for ours, theirs in names.items()}, 1e-6)
        water = water + found.liquid_water.values / 5
    found = run(table(d.Date, precip=water, pet=d.E), "gr4j", **x(408.774, 2.646, 131.264, 1.174))
    agree(found, d, {"discharge": "Qsim"}, 1e-6)


def test_cemaneige_spreads_rain_over_bands_as_airgr_does(shared):
    d = pd.read_csv(shared / "reference/airgr/cemaneige-gr4j.csv")
    heights = pd.read_csv(shared / "reference/airgr/cemaneige-hypsometry.csv").elevation.values
    record = table(d.Date, precip=d.P, temp=d["T"], pet=d.E).assign_coords(
        elevation=("band", heights)
    )
    fit = known(record, snow="cemaneige")
    for k in range(1, 6):
        assert fit[f"precip_ratio_{k}"] == pytest.approx(d[f"P_{k}"].sum() / d.P.sum(), rel=0.005)


def test_cemaneige_bands_are_single_bands_side_by_side(site):
    hilly = site.assign_coords(elevation=("band", [1500.0, 500.0, 1000.0]))
    fit = known(hilly, snow=xp.CemaNeige(elevation_bands=3), ctg=0.4, kf=4)
    gain = np.exp(0.00041 * np.array([-500, 0, 500]))
    water = snowfall = 0
    for ratio, shift in zip(gain / gain.mean(), [3.25, 0, -3.25], strict=True):
        band = table(site.time, precip=site.precip * ratio, temp=site.temp + shift, pet=site.pet)
        found = run(band, "gr4j", "cemaneige", ctg=0.4, kf=4, full_cover_1=fit.full_cover_1.item())
        water, snowfall = water + found.liquid_water / 3, snowfall + found.snowfall / 3
    assert_allclose(
        hilly.hydropost.simulate(fit, outputs="liquid_water").liquid_water, water, 0, 1e-9
    )
    assert fit.full_cover_2 == pytest.approx(0.9 * 365.25 * snowfall.mean().item())
    with pytest.raises(xp.InputError, match="hypsometry"):
        known(site, snow=xp.CemaNeige(elevation_bands=3))


def test_degree_day_by_hand():
    days = pd.date_range("2001-01-01", periods=5)
    record = table(days, precip=[10, 8, 0, 2, 0], temp=[-4, 0.5, 2.5, 9, 9], pet=[0] * 5)
    found = run(record, "gr4j", "degree-day", melt_factor=3, melt_temp=0.5)
    assert_allclose(found.snowpack, [10, 14, 8, 0, 0])
    assert_allclose(found.liquid_water, [0, 4, 6, 10, 0])


@pytest.mark.parametrize("values", [(412.3, 0.17, 0.81, 0.04, 0.56), (12, 1.9, 0.3, 0.002, 0.98)])
def test_hymod_matches_spotpy(site, values):
    found = run(
        site,
        "hymod",
        **dict(zip(["cmax", "beta", "alpha", "k_slow", "k_quick"], values, strict=True)),
    )
    assert_allclose(found.discharge, hymod(site.precip.values, site.pet.values, *values), 0, 1e-9)


def test_hbv_matches_hbv_lab(site):
    """hbv-lab has a linear lower store, and rates in place of recession times."""
    ours = {
        "fc": 150,
        "lp": 0.7,
        "beta": 2.5,
        "k0": 3,
        "k1": 20,
        "k2": 120,
        "lsuz": 12,
        "cperc": 1.1,
    }
    found = run(site, "hbv", **ours, alpha1=1, pxadj=1, maxbas=3)
    theirs = {"FC": 150, "LP": 0.7, "BETA": 2.5, "UZL": 12, "PERC": 1.1}
    theirs |= {f"K{k}": 1 - np.exp(-1 / ours[f"k{k}"]) for k in range(3)}
    p = {name: {"default": value} for name, value in theirs.items()}
    soil, upper, lower, flows = 75.0, 0.0, 0.0, []
    for rain, pet in zip(site.precip.values, site.pet.values, strict=True):
        soil, recharge, *_ = soil_routine(rain, None, pet, soil, p)
        upper, lower, flow, *_ = response_routine_two_tanks(recharge, upper, lower, p)
        flows.append(flow)
    assert_allclose(found.generated_flow, flows, 0, 1e-10)
    assert_allclose(found.discharge, np.convolve(flows, [2 / 9, 5 / 9, 2 / 9])[:-2], 0, 1e-10)


PLAIN = {"peadj": 1, "pxadj": 1, "rq": 0}
SAC_STORES = ["uztwc", "uzfwc", "lztwc", "lzfsc", "lzfpc", "adimc"]


@pytest.mark.parametrize("zone", ["lower", "upper"])
def test_sac_sma_matches_the_weather_service(shared, zone):
    d = pd.read_csv(shared / f"reference/nws/sacsma-{zone}.csv")
    p = pd.read_csv(shared / "reference/nws/sacsma-parameters.csv", index_col=0)[zone].drop(
        "hru_area"
    )
    record = table(d.date, precip=d.precip, pet=d.pet)
    found = run(record, "sac-sma", state=dict.fromkeys(SAC_STORES, 0), **p, **PLAIN)
    agree(found, d, {"discharge": "tci", "evaporation": "eta"} | {n: n for n in SAC_STORES}, 1e-8)


@pytest.mark.parametrize(
    ("case", "tolerance"), [(1995, 2e-4), (1997, 6e-5), (2004, 3e-5), (2013, 9e-4)]
)
def test_sac_sma_matches_six_hourly_floods(shared, case, tolerance):
    d = pd.read_csv(shared / "reference/nws/sacsma-6h.csv").query("case == @case")
    p = pd.read_csv(shared / "reference/nws/sacsma-6h-parameters.csv", index_col=0)[str(case)]
    record = table(d.time, precip=d.precip, pet=d.pet)
    found = run(record, "sac-sma", state=dict(p[SAC_STORES]), **p.drop(SAC_STORES), **PLAIN)
    assert_allclose(found.discharge, d.tci, 0, tolerance)


def test_sac_sma_matches_nwsrfspy_with_every_kind_of_runoff(site):
    p = {"uztwm": 20, "uzfwm": 12, "uzk": 0.3, "pctim": 0.04, "adimp": 0.2, "riva": 0.05}
    p |= {"zperc": 30, "rexp": 2.2, "lztwm": 70, "lzfsm": 25, "lzfpm": 60, "lzsk": 0.1}
    p |= {"lzpk": 0.008, "pfree": 0.25, "side": 0.2, "rserv": 0.3}
    found = run(site, "sac-sma", state=dict.fromkeys(SAC_STORES, 0), **p, **PLAIN)
    fortran = peer("nwsrfs_py.wrapper.nwsrfs_src")
    stores, expected = [np.zeros((), np.float32) for _ in SAC_STORES], []
    for rain, pet in zip(site.precip.values, site.pet.values, strict=True):
        fortran.sac1(1.0, rain, pet, *[0] * 14, *p.values(), *stores)  # it returns no flows
        expected.append([float(level) for level in stores])
    assert found.surface_flow.max() > 5
    assert_allclose(found[SAC_STORES].to_dataarray().T, expected, 0, 5e-4)


@pytest.mark.parametrize("zone", ["lower", "upper"])
def test_snow17_matches_the_weather_service(shared, zone):
    d = pd.read_csv(shared / f"reference/nws/snow17-{zone}.csv")
    p = pd.read_csv(shared / "reference/nws/snow17-parameters.csv", index_col=0)[zone]
    record = table(d.date, precip=d.precip, temp=d.tair, pet=0 * d.tair)
    record = record.assign_coords(lat=p.latitude, elevation=p.elev)
    own = p.drop(["hru_area", "latitude", "elev", "pxtemp"])
    found = run(record, "gr4j", "snow17", **own, pxtemp1=p.pxtemp, pxtemp2=p.pxtemp)
    agree(found, d, {"liquid_water": "raim", "heat_deficit": "neghs"}, 1e-3)
    agree(found, d, {"snowpack": "sneqv", "snow_liquid": "liqw"}, 4e-3)


@pytest.mark.parametrize(("hours", "lat"), [(1, 46.0), (3, 61.0), (6, 46.0)])
def test_snow17_matches_nwsrfspy_at_short_steps(site, hours, lat):
    """Without heavy rain on snow or held water, for both of which nwsrfspy has other equations."""
    site = site.assign(precip=site.precip.where(site.temp <= 1, site.precip.clip(max=5.5)))
    record = finer(site.isel(time=slice(220)), hours).assign_coords(lat=lat)
    p = {"scf": 1.2, "mfmax": 1.1, "mfmin": 0.2, "uadj": 0.1, "si": 0, "nmf": 0.2, "tipm": 0.3}
    p |= {"mbase": 0.3, "pxtemp1": 1.0, "plwhc": 0, "daygm": 0.2}
    found = run(record, "hymod", "snow17", **p, pxtemp2=1.0)
    carried, expected = np.zeros(19, np.float32), []
    for time, rain, air in zip(
        record.indexes["time"], record.precip.values, record.temp.values, strict=True
    ):
        day, before = time - pd.Timedelta("1min"), np.zeros((), np.float32)
        forcing = (hours, day.day, day.month, day.year, rain * hours / 24, -999, air, lat)
        outputs = peer("nwsrfs_py.wrapper.nwsrfs_src").exsnow19(
            *forcing, *p.values(), 0, 33.86 * 29.9, np.ones(11), carried, before
        )
        expected.append([outputs[0], 1000 * outputs[1]])
    assert found.snowpack.max() > 100  # to which nwsrfspy adds thousands of times, in float32
    assert_allclose(xr.concat([found.liquid_water, found.snowpack], "name").T, expected, 0, 0.01)


def test_snow17_turns_the_seasons_round_in_the_south(site):
    north = site.isel(time=slice(300))
    south = north.assign_coords(lat=-north.lat, time=north.time + 184 * DAY)
    packs = [run(record, "gr4j", "snow17").snowpack.values for record in (north, south)]
    assert_allclose(*packs, 0, 1e-9)


def test_oudin_matches_airgr(shared):
    d = pd.read_csv(shared / "reference/airgr/oudin.csv", parse_dates=["Date"])
    assert_allclose(oudin(d.Temp.values, d.Date.values, DAY, np.degrees(0.8)), d.PE, 0, 1e-10)


@pytest.mark.parametrize(("lat", "lon"), [(46, 0), (-33, 150), (75, -70), (0, -120)])
@pytest.mark.parametrize("hours", [1, 3, 12])
def test_short_steps_of_oudin_follow_the_sun_and_add_up_to_the_day(lat, lon, hours):
    step, days = DAY * hours // 24, pd.date_range("2001-01-01", periods=365).values
    middle = days[:, None] + np.arange(24 // hours) * step + step // 2
    pet = oudin(12.0, middle, step, lat, lon)
    assert_allclose(pet.sum(axis=1), oudin(12.0, days, DAY, lat), 1e-7)
    if hours == 1:
        assert abs(pet[80].argmax() + 0.5 - (12 - lon / 15) % 24) <= 0.5
        assert 11 <= np.count_nonzero(pet[80]) <= 14
