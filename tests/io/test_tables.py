"""One clean table, saved and typed in the ways that people do, must always read the same."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xhydropost as xp
from xhydropost.io.tables.headers import understand

TIME = pd.date_range("2001-01-25", periods=40)
OBSERVED = np.round(np.random.default_rng(0).gamma(2, 600, 40), 2)
SIMULATED = np.round(np.random.default_rng(1).gamma(2, 600, 40), 1)
HEADER = ["Date", "Observed (m3/s)", "Simulated (m3/s)"]


def rows(date="%Y-%m-%d", number=str):
    return [
        [day.strftime(date), number(a), number(b)]
        for day, a, b in zip(TIME, OBSERVED, SIMULATED, strict=True)
    ]


def text(body=None, header=HEADER, separator=",", above=(), below=()):
    table = [*([header] if header else []), *(rows() if body is None else body)]
    return "\n".join([*above, *map(separator.join, table), *below]) + "\n"


def continental(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    def read(content, name="gauge.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return xp.open_record(tmp_path / name, **options)

    return read


def assert_clean(record):
    assert set(record) == {"discharge", "simulation"}
    np.testing.assert_array_equal(record.time, TIME)
    np.testing.assert_array_equal(record.discharge, OBSERVED)
    np.testing.assert_array_equal(record.simulation, SIMULATED)
    assert record.discharge.units == record.simulation.units == "m3 s-1"


BARE = ["Date", "Observed", "Simulated"]
FRENCH = ["Date", "Débit observé (m³/s)", "Débit simulé (m³/s)"]
DATES = [
    "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y", "%d-%b-%Y", '"%B %d, %Y"',
    "%a %d %B %Y", "%d%b%Y", "%Y-%m-%d 00:00", "%Y-%m-%dT00:00:00.000Z", "%m/%d/%Y 12:00:00 AM",
    "%Y-%m-%dT05:30+05:30", "%Y年%m月%d日", "%Y%m%d0000", "%Y-%m-%d 00:00:00 UTC",
]  # fmt: skip
SAME = {
    "clean": text(),
    **{f"dates {spelling}": text(rows(spelling)) for spelling in DATES},
    **{f"separator {mark!r}": text(separator=mark) for mark in (";", "\t", "|", ", ", "   ")},
    **{
        code: text(header=FRENCH).encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    },
    "windows line ends": text().replace("\n", "\r\n"),
    "mac line ends": text().replace("\n", "\r"),
    "decimal comma": text(rows(number=lambda x: str(x).replace(".", ",")), separator=";"),
    "quoted decimal comma": text(rows(number=lambda x: f'"{x}"'.replace(".", ","))),
    "thousands points": text(rows(number=continental), separator=";"),
    "thousands commas": text(rows(number=lambda x: f'"{x:,}"')),
    "thousands spaces": text(rows(number=lambda x: f"{x:,}".replace(",", "\u202f"))),
    "exponents": text(rows(number=lambda x: f"{x:.8E}")),
    "units in cells": text(rows(number=lambda x: f"{x} m³/s"), BARE),
    "unit row": text([["", "m3/s", "m3/s"], *rows()], BARE),
    "unit row between blanks": text([["m3/s", "m3/s"], *rows()], BARE, "  "),
    "unit above": text(header=BARE, above=["Units: cumecs"]),
    "unit suffixes": text(header=["date", "Qobs_m3s", "QSim_cms"]),
    "two-row heading": text(header=["Date", *["Flow (m3/s)"] * 2], above=[",Observed,Simulated"]),
    "titles": text(above=["Flows at the weir", "", "Exported,2024-01-31", "Start,2001-01-25", ""]),
    "comments": text([*rows()[:5], ['# a 5" gauge, moved'], *rows()[5:]], above=["# 2020-01-01"]),
    "commented heading": text(header=["# Date", *HEADER[1:]]),
    "sep line": text(separator=";", above=["sep=;"]),
    "empty rows": text([*rows()[:5], [""], ["", "", ""], *rows()[5:]], below=[",,", "  "]),
    "footnotes": text(below=["Total,1,2", "", "Provisional data, 2024"]),
    "repeated heading": text([*rows()[:20], HEADER, *rows()[20:]]),
    "reversed": text(rows()[::-1]),
    "repeated rows": text(rows() + rows()[:3]),
    "columns reversed": text([row[::-1] for row in rows()], HEADER[::-1]),
    "trailing separator": text().replace("\n", ",\n"),
    "pandas index": text([[str(i), *row] for i, row in enumerate(rows())], ["", *HEADER]),
    "R row names": text([[f'"{i + 1}"', *row] for i, row in enumerate(rows())], separator=" "),
    "a level with no unit": text([[*row, "1.2"] for row in rows()], [*HEADER, "Level"]),
    "flags": text([[*row, "A"] for row in rows()], [*HEADER, "Flow quality"]),
    "year, month, day": text(rows("%Y,%m,%d"), ["YYYY", "MM", "DD", *HEADER[1:]]),
    "day, month, year": text(rows("%d,%b,%Y"), ["Day", "Month", "Year", *HEADER[1:]]),
    "day of year": text(rows("%Y,%j"), ["year", "doy", *HEADER[1:]]),
    "date and time": text(rows("%d/%m/%Y,00:00"), ["Date", "Time", *HEADER[1:]]),
    "time before date": text(rows("00:00:00 %d/%m/%Y")),
    "aligned titles": text(
        header=["Date", "Observed flow (m3/s)", "Model flow (m3/s)"], separator="   "
    ),
    "format as title": text(rows("%Y-%m-%d,--:--"), ["YYYY-MM-DD", "hh:mm", *HEADER[1:]]),
    "days that end at 24:00": text(rows("%Y-%m-%d,24:00"), ["Date", "Time", *HEADER[1:]]),
    "the date twice": text(rows("%Y-%m-%d,%Y-%m-%dT00:00"), ["date", "dateTime", *HEADER[1:]]),
    "a forecast": text(header=["Date", "Actual (m3/s)", "Forecast flow (m3/s)"]),
    "serial dates": text([[str(36916 + i), *row[1:]] for i, row in enumerate(rows())]),
}


@pytest.mark.parametrize("name", SAME)
def test_a_variation_reads_as_the_clean_table(read, name):
    assert_clean(read(SAME[name]))


def test_a_workbook_with_notes_and_an_offset_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Checked on", datetime.datetime(2024, 1, 31)])
    sheet = book.create_sheet("flows")
    sheet.append([None, "Flows at the weir"])
    sheet.append([None, "Gauge", *HEADER])
    for day, a, b in zip(TIME, OBSERVED, SIMULATED, strict=True):
        sheet.append([None, 123, day - pd.Timedelta("3ms"), a, str(b)])
        sheet.cell(sheet.max_row, 2).number_format = "00000"
    book.save(tmp_path / "book.xlsx")
    assert_clean(xp.open_record(tmp_path / "book.xlsx").sel(catchment="00123"))

    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(xp.InputError, match="`sheet`"):
        xp.open_record(tmp_path / "book.xlsx")
    assert_clean(xp.open_record(tmp_path / "book.xlsx", sheet="flows").squeeze())


@pytest.mark.parametrize(
    "gap", ["", "NA", "n/a", "#N/A", "-", "-999", "-9999.0", "-1.2345", "1e20"]
)
def test_missing_values_and_days_are_nan(read, gap):
    body = rows()
    body[3][1] = gap
    record = read(text(body[:10] + body[12:]))
    np.testing.assert_array_equal(np.flatnonzero(record.discharge.isnull()), [3, 10, 11])
    np.testing.assert_array_equal(record.time, TIME)


@pytest.mark.parametrize("code", ["-1", "-8888", "99999", "9999", "8888"])
def test_an_unusual_code_is_announced_until_it_is_confirmed(read, code):
    body = rows()
    body[3][1] = code
    with pytest.warns(xp.DataWarning, match="`missing`"):
        assert read(text(body)).discharge[3].isnull()
    assert read(text(body), missing=float(code)).discharge[3].isnull()


def test_frost_is_no_missing_value(read):
    record = read("date,Tmin (°C),Tmax (°C)\n2001-01-01,-9.9,−1\n2001-01-02,(3),1\n2001-01-03,1,2")
    np.testing.assert_allclose(record.temp, [-5.45, -1, 1.5])


THOUSANDS = text(rows(number=lambda x: continental(round(x))), separator=";")
AMBIGUOUS = {
    "dayfirst": (text(rows("%d/%m/%Y")[7:17]), {"dayfirst": True}, OBSERVED[7]),
    "units": (text(header=BARE), {"units": "m3/s"}, OBSERVED[0]),
    "names": (
        text(header=["Date", "Flow (m3/s)", "Flow corrected (m3/s)"]),
        {"names": {"discharge": "flow corrected"}},
        SIMULATED[0],
    ),
    "decimal": (THOUSANDS, {"decimal": ","}, round(OBSERVED[0])),
    "missing": (text().replace(str(OBSERVED[5]), "dry?"), {"missing": "dry?"}, OBSERVED[0]),
    "timezone": (text(rows("%Y-%m-%d 00:00 IST")), {"timezone": "+05:30"}, OBSERVED[0]),
    "wide": (text(header=["Date", "Avon (mm)", "Wye (mm)"]), {"wide": "discharge"}, OBSERVED[0]),
}


@pytest.mark.parametrize("option", AMBIGUOUS)
def test_an_ambiguous_table_names_the_option_that_settles_it(read, option):
    content, options, first = AMBIGUOUS[option]
    with pytest.raises(xp.InputError, match=f"^gauge.csv: .*`{option}`"):
        read(content)
    assert read(content, **options).discharge.values.flat[0] == first


BROKEN = {
    "is empty": "",
    "No rows with a date": ",".join(HEADER),
    "Line 4 has 4 cells": text().replace(str(OBSERVED[2]), "12,5"),
    "Line 4 has 2 cells": text(separator=" ").replace(str(OBSERVED[2]), ""),
    "Line 3 has 'soon'": text().replace("2001-01-26", "soon"),
    "Line 2 has '2001-01-2S'": text().replace("2001-01-25", "2001-01-2S"),
    "Line 41 has '2001-03-O5'": text().replace("2001-03-05", "2001-03-O5"),
    "Line 36 has the date '2001-02-30'": text().replace("2001-02-28", "2001-02-30"),
    "Lines 2 and 42 are for the same time": text([*rows(), ["2001-01-25", "1", "2"]]),
    "Line 4 has '<0.01'": text().replace(str(OBSERVED[2]), "<0.01"),
    "'Flow 1000 m3/s' seems to be in a unit": text(header=["Date", "Flow 1000 m3/s", "x"]),
    "mixes the units": text().replace(str(OBSERVED[2]), "3 cfs"),
    "two spellings": text(rows("%d/%m/%Y")).replace("03/02/2001", "2001-03-02"),
    "look like hours, days or months": text(
        [[row[0], *row[1:] * 12] for row in rows()], ["Date", *(f"{h} (m3/s)" for h in range(24))]
    ),
    "Save it as CSV": b"\xd0\xcf\x11\xe0 an old workbook",
    "not a readable .xlsx": b"PK\x03\x04 cut short",
    "cannot be read as NetCDF": b"\x89HDF cut short",
}


@pytest.mark.parametrize("message", BROKEN)
def test_a_broken_table_is_refused_with_the_place_and_the_cause(read, message):
    with pytest.raises(xp.InputError, match=message):
        read(BROKEN[message])


def test_two_digit_years_are_announced(read):
    with pytest.warns(xp.DataWarning, match="2001-01-25 to 2001-03-05"):
        assert_clean(read(text(rows("%d/%m/%y"))))
    assert_clean(read(text(rows("%y/%m/%d")), date_format="%y/%m/%d"))


def test_wide_and_long_tables_agree_and_keep_leading_zeros(read):
    wide = read(text(header=["Date", "0123", "123"]), units="m3/s")
    long = [[site, row[0], row[i]] for i, site in ((1, "0123"), (2, "123")) for row in rows()]
    xr.testing.assert_equal(wide, read(text(long, ["Site", "Date", "Flow (m3/s)"])))
    xr.testing.assert_equal(wide, read(text(header=["Date", "Q_0123 [m3/s]", "Q_123 [m3/s]"])))
    assert list(wide.catchment.values) == ["0123", "123"]
    np.testing.assert_array_equal(wide.discharge.sel(catchment="123"), SIMULATED)


def test_a_gauge_named_like_a_variable_is_not_taken_for_the_only_flow(read):
    content = text(header=["Date", "Flow Creek (m3/s)", "Avon (l/s)"])
    with pytest.raises(xp.InputError, match="`wide`"):
        read(content)
    np.testing.assert_allclose(read(content, wide="discharge").discharge[:, 1], SIMULATED / 1000)


def test_variables_in_rows(read):
    body = [
        [row[0], name, row[i], "m3/s"] for row in rows() for i, name in ((1, "obs"), (2, "sim"))
    ]
    assert_clean(read(text(body, ["date", "variable", "value", "unit"])))


def test_a_table_without_a_heading(read):
    with pytest.raises(xp.InputError, match="`names`"):
        read(text(header=None), units="m3/s")
    options = {"names": {"discharge": 1, "simulation": 2}, "units": "m3/s"}
    assert_clean(read(text(header=None), **options))


def test_flagged_values_can_be_dropped(read):
    body = [[row[0], row[1], "A:e" if i == 4 else "A", row[2]] for i, row in enumerate(rows())]
    record = read(text(body, [*HEADER[:2], "Flag", HEADER[2]]), drop_flags="e")
    assert np.flatnonzero(record.discharge.isnull()).tolist() == [4]
    assert record.simulation.notnull().all()


@pytest.mark.parametrize("zone_in_file", [True, False])
def test_hours_become_utc_across_the_end_of_summer_time(read, zone_in_file):
    utc = pd.date_range("2021-10-30 20:00", periods=12, freq="h", tz="UTC")
    local = utc.tz_convert("Europe/Paris").strftime("%d.%m.%Y %H:%M" + "%z" * zone_in_file)
    content = text([[stamp, str(i)] for i, stamp in enumerate(local)], ["Zeit", "Abfluss [l/s]"])
    record = read(content, timezone=None if zone_in_file else "Europe/Paris")
    np.testing.assert_array_equal(record.time, utc.tz_convert(None))
    np.testing.assert_array_equal(record.discharge, np.arange(12))


def test_local_days_keep_their_dates_and_say_when_they_start(read):
    record = read(text(rows("%Y-%m-%dT00:00+10:00")))
    assert_clean(record)
    assert record.time.attrs == {"day_start": -10}
    record = read(text(rows("%Y-%m-%d 09:00")), label="end", day_start=9)
    assert_clean(record)
    assert record.time.attrs == {"label": "end", "day_start": 9}


def test_hour_24_is_the_next_midnight(read):
    record = read("Date,Hour,Rain_mm\n2001-01-01,23,1\n2001-01-01,24,2\n2001-01-02,1,3")
    np.testing.assert_array_equal(
        record.time, pd.date_range("2001-01-01 23:00", periods=3, freq="h")
    )


def test_names_in_a_guessed_code_page_are_announced(read):
    content = text([["Isère", *row] for row in rows()], ["Station", *HEADER]).encode("cp1252")
    with pytest.warns(xp.DataWarning, match="`encoding`"):
        assert read(content).catchment.item() == "Isère"
    assert read(content, encoding="cp1252").catchment.item() == "Isère"


@pytest.mark.parametrize(
    ("heading", "role", "unit"),
    [
        ("Flow (ML/day)", "discharge", "ML d-1"),
        ("discharge_cfs", "discharge", "ft3 s-1"),
        ("Q [m^3 s^-1]", "discharge", "m3 s-1"),
        ("Streamflow in mm/d", "discharge", "mm d-1"),
        ("Q_m", "discharge", None),
        ("ModelledFlow (L/s)", "simulation", "L s-1"),
        ("precip_in", "precip", "inch"),
        ("Air temp, deg F", "temp", "degF"),
        ("ETP (mm/j)", "pet", "mm d-1"),
        ("Max flow (m3/s)", None, "m3 s-1"),
        ("Cumulative rain (mm)", None, "mm"),
        ("Water temperature (C)", None, "degC"),
        ("Stream temperature (C)", None, "degC"),
        ("River temp (C)", None, "degC"),
        ("Precipitation Accumulation (in)", None, "inch"),
        ("Effective rainfall (mm)", None, "mm"),
        ("Rain tenths of mm", "rain", None),
        ("Flow (l/s) per km2", "discharge", None),
        ("Flow (cfs) in thousands", "discharge", None),
        ("Abfluss Mio m3", "discharge", "hm3"),
        ("Inflow (Mm3/day)", "discharge", "hm3 d-1"),
        ("Flow at Bedford Mill (m3/s)", "discharge", "m3 s-1"),
        ("P (hPa)", None, None),
        ("Snow depth (mm)", None, "mm"),
        ("Rain River (m3/s)", None, "m3 s-1"),
    ],
)
def test_headings(heading, role, unit):
    assert (understand(heading).role, understand(heading).unit) == (role, unit)


@pytest.mark.filterwarnings("ignore::xhydropost.DataWarning")
@given(st.data())
def test_a_damaged_table_never_crashes(tmp_path_factory, data):
    content = list(data.draw(st.sampled_from([c for c in SAME.values() if isinstance(c, str)])))
    for _ in range(3):
        at = data.draw(st.integers(0, 120))
        content[at : at + data.draw(st.integers(0, 5))] = data.draw(
            st.text(',;"\n #(1-/.:a', max_size=3)
        )
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("".join(content), "utf-8")
    try:
        assert xp.open_record(path).indexes["time"].is_monotonic_increasing
    except xp.InputError as error:
        assert str(error).startswith("damaged.csv: ")


def test_a_name_in_two_spellings_is_announced(read):
    body = [["AVON" if i == 3 else "Avon", *row] for i, row in enumerate(rows())]
    with pytest.warns(xp.DataWarning, match="'Avon', 'AVON'"):
        assert read(text(body, ["Station", *HEADER])).sizes["catchment"] == 2


def test_area_and_latitude_columns_become_coordinates(read):
    record = read(
        "id,date,area (km²),lat,Q_cms\n01,2001-01-01,90,45,1\n01,2001-01-02,90,45,1\n"
        "02,2001-01-01,50,44,2"
    )
    assert (record.area.values.tolist(), record.lat.values.tolist()) == ([90, 50], [45, 44])


def test_only_a_unit_given_by_name_overrules_the_file(read):
    content = text(header=["Date", "Observed", "Simulated (l/s)"])
    assert read(content, units={"discharge": "m3/s"}).simulation.units == "L s-1"
    with pytest.warns(xp.DataWarning, match="read as L s-1"):
        assert read(content, units="m3/s").discharge.units == "m3 s-1"
    with pytest.warns(xp.DataWarning, match="read as m3 s-1"):
        assert_clean(read(content, units={"discharge": "m3/s", "simulation": "m3/s"}))


@pytest.mark.parametrize("stamp", ["09:00", "12:00Z", "23:59"])
def test_days_with_a_time_of_day_are_announced_until_their_window_is_stated(read, stamp):
    content = text(rows(f"%Y-%m-%d {stamp}"))
    with pytest.warns(xp.DataWarning, match=f"stamped {stamp[:5]}"):
        read(content)
    assert_clean(read(content, day_start=0))


@pytest.mark.parametrize(
    ("title", "above"), [("Time AEST", []), ("time_UTC+10", []), ("Time", ["# Time zone: UTC+10"])]
)
def test_a_zone_in_the_heading_or_above_it_is_used(read, title, above):
    body = [["2001-01-01 10:00", "1"], ["2001-01-01 11:00", "2"]]
    record = read(text(body, [title, "Q (l/s)"], above=above))
    np.testing.assert_array_equal(record.time, pd.date_range("2001-01-01", periods=2, freq="h"))


def test_a_code_stated_above_the_table_is_a_gap_but_a_count_of_gaps_is_not(read):
    above = ["# Missing values: 3", "# Missing value code = -9"]
    body = [["2001-01-01", "-9"], ["2001-01-02", "3"]]
    np.testing.assert_array_equal(
        read(text(body, ["Date", "T (C)"], above=above)).temp, [np.nan, 3]
    )


def test_a_trace_of_rain_is_none(read):
    record = read("Date,Precip (in)\n2001-01-01,T\n2001-01-02,0.5")
    np.testing.assert_array_equal(record.precip, [0, 0.5])


@pytest.mark.parametrize(
    ("title", "values", "message"),
    [
        ("Rain (mm)", OBSERVED.cumsum() / 100, "running total"),
        ("Temp (C)", 270 + OBSERVED / 100, "`units`"),
        ("Temp (K)", OBSERVED / 100, "`units`"),
        ("E (mm)", -OBSERVED / 1000, "negative"),
    ],
)
def test_weather_that_cannot_be_what_its_heading_says_is_announced(read, title, values, message):
    body = [[row[0], f"{value:.2f}"] for row, value in zip(rows(), values, strict=True)]
    with pytest.warns(xp.DataWarning, match=message):
        read(text(body, ["Date", title]))


@pytest.mark.parametrize(
    ("date", "separator", "mark"), [("%d.%m.%Y", "\t", "."), ("%m/%d/%Y", ";", ",")]
)
def test_dates_that_speak_for_a_thousands_mark_leave_the_numbers_in_doubt(
    read, date, separator, mark
):
    body = rows(date, lambda x: f"{1000 + round(x):,}".replace(",", mark))
    with pytest.raises(xp.InputError, match="`decimal`"):
        read(text(body, separator=separator))


def test_local_days_written_in_utc_get_their_dates_back_across_summer_time(read):
    days = pd.date_range("2021-03-25", periods=6, tz="Europe/Paris")
    content = text([[day.tz_convert("UTC").isoformat(), "1"] for day in days], ["Date", "Q (l/s)"])
    with pytest.warns(xp.DataWarning, match="`timezone`"):
        read(content)
    np.testing.assert_array_equal(
        read(content, timezone="Europe/Paris").time, days.tz_localize(None)
    )


def test_a_value_flagged_as_missing_is_a_gap(read):
    record = read("Date,Q (l/s),Quality\n2001-01-01,0,Missing\n2001-01-02,2,Good")
    np.testing.assert_array_equal(record.discharge, [np.nan, 2])


@pytest.mark.parametrize(("written", "area"), [("1234", 1234), ("1.234", None)])
def test_an_area_above_the_table_is_taken_only_if_it_is_clear(read, written, area):
    record = read(text(separator=";", above=[f"Catchment area: {written} km2"]))
    assert record.coords.get("area") == area


UNKNOWN_UNITS = {
    **{
        title: text(header=[*BARE[:2], title])
        for title in ("Sim (MGD)", "sim_gpm", "Sim (000 ML)", "Sim (m3/s/km2)", "Sim [x1000 cfs]")
    },
    "row of units": text([["", "m3/s", "quarts"], *rows()], BARE),
    "column of units": text([[*row, "quarts"] for row in rows()], [*BARE, "Unit"]),
    "above the table": text(header=[*HEADER[:2], "Sim"], above=["Units: quarts"]),
    "another above the table": text(header=[*BARE[:2], "Sim (MGD)"], above=["Units: m3/s"]),
}


@pytest.mark.parametrize("name", UNKNOWN_UNITS)
def test_a_unit_that_is_not_known_yields_only_to_one_given_by_name(read, name):
    for units in ("m3/s", {"discharge": "m3/s"}):
        with pytest.raises(xp.InputError, match="unit that is not known"):
            read(UNKNOWN_UNITS[name], units=units)
    assert_clean(read(UNKNOWN_UNITS[name], units={"discharge": "m3/s", "simulation": "m3/s"}))


def test_a_remark_in_brackets_is_no_unit(read):
    assert_clean(read(text(header=["Date", "Flow (obs)", "Simulated (Avon)"]), units="m3/s"))


@pytest.mark.parametrize(
    ("titles", "flags", "dropped"),
    [
        ("Rain (mm),Flow (l/s),Rain flag,Flow flag", "E,A", "precip"),
        ("Rain (mm),Flow (l/s),Precipitation quality,Q quality", "A,E", "discharge"),
        ("Obs (l/s),Sim (l/s),Quality", "E", "discharge"),
        ("Obs (l/s),Sim (l/s),Sim flag", "E", "simulation"),
    ],
)
def test_flags_go_to_the_values_that_they_speak_of(read, titles, flags, dropped):
    record = read(f"Date,{titles}\n2001-01-01,1,2,{flags}\n2001-01-02,3,4", drop_flags="E")
    assert [name for name in record if record[name].isnull().any()] == [dropped]


def test_one_number_with_the_other_decimal_mark_is_not_a_flood(read):
    content = "Date;Q (l/s)\n2001-01-01;1,5\n2001-01-02;2.125\n2001-01-03;2,25"
    with pytest.raises(xp.InputError, match="`decimal`"):
        read(content)
    assert read(content + "\n2001-01-04;850").discharge[1] == 2125


@pytest.mark.parametrize("clock", ["", " 09:00", " 10:00"])
def test_the_start_of_the_day_is_by_the_files_own_clock(read, clock):
    record = read(text(rows("%Y-%m-%d" + clock)), timezone="+10:00", day_start=9)
    assert_clean(record)
    assert record.time.attrs == {"day_start": -1}  # 09:00 at UTC+10 is 23:00 UTC


def test_hours_headed_as_starts_are_labelled_so(read):
    record = read("Start time,Rain (mm)\n2001-01-01 00:00,5\n2001-01-01 01:00,6")
    assert record.time.attrs == {"label": "start"}


def test_a_zone_in_the_heading_is_neither_ignored_nor_overruled(read):
    body = ",Q (l/s)\n2001-07-01 01:00,5\n2001-07-01 02:00,6"
    with pytest.raises(xp.InputError, match="`timezone`"):
        read("Time (BST)" + body)
    assert read("Time (BST)" + body, timezone="Europe/London").time.dt.hour[0] == 0
    assert read("Time (Europe/London)" + body).time.dt.hour[0] == 0
    assert read("Time (UTC)" + body, timezone="Europe/London").time.dt.hour[0] == 1


@pytest.mark.parametrize(
    ("header", "layout", "options"),
    [
        ("Date,Time,AM/PM", "%Y-%m-%d,%I:%M,%p", {}),
        ("Date,Time,AM/PM", "%Y-%m-%d,%I:%M,%p", {"names": {"time": ["Date", "Time"]}}),
        ("Date,Time,AM/PM", "%Y-%m-%d,%I:%M,%p", {"names": {"time": ["Date", "Time", "AM/PM"]}}),
        ("Date,", "%Y-%m-%d %I:%M,%p", {}),
        ("Year,Month,Day,Hour,M", "%Y,%m,%d,%I,%p", {}),
    ],
)
def test_am_and_pm_in_a_column_of_their_own(read, header, layout, options):
    times = pd.date_range("2001-01-25", periods=20, freq="7h")
    lines = [f"{header},Flow (m3/s)", *(f"{t:{layout}},{i}" for i, t in enumerate(times))]
    np.testing.assert_array_equal(read("\n".join(lines), **options).time, times)
    lines[3] = lines[3].replace("PM", "")
    with pytest.raises(xp.InputError, match="Line 4 has no AM or PM"):
        read("\n".join(lines), **options)
