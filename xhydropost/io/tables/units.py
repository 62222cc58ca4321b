"""The unit of each variable, from what the file says and what the user says."""

from collections.abc import Mapping

from xhydropost.core import units as cf
from xhydropost.core.errors import InputError, warn
from xhydropost.io.tables.headers import FLOWS, QUANTITIES, TEMPERATURES, unit_of
from xhydropost.io.tables.layout import Column, Table
from xhydropost.io.tables.roles import Options, Units

_USUAL_UNITS = {
    **dict.fromkeys(TEMPERATURES, "degC"),
    **dict.fromkeys(("precip", "rain", "snow", "pet"), "mm"),
    "stage": "m",
}
_SHARES_UNIT = {
    "simulation": "discharge", "discharge_sigma": "discharge", "tmin": "temp", "tmax": "temp",
    "rain": "precip", "snow": "precip",
}  # fmt: skip


def unit_of_column(
    table: Table, column: Column, role: str, found: str | None, options: Options
) -> str:
    """Give a column's unit. ``found`` is the known one in its heading or its cells, if any."""
    odd = column.unit_text()
    if found is None and not odd and role in FLOWS:
        odd = table.facts.get("flow_unit", "")
        found = unit_of(odd)
    if found is None and odd and not _is_named(role, options.units):
        which = "" if odd == column.title else f" ({odd})"
        raise InputError(
            f"{column.title!r} seems to be in a unit that is not known{which}. Name the unit that "
            f"it is in, as in `units={{{role!r}: 'UNIT'}}`."
        )
    return settle_unit(role, column.title, found, options)


def settle_unit(role: str, title: str, found: str | None, options: Options) -> str:
    """Give a variable's unit, from the user or from the file."""
    given = unit_option(role, options)
    if given is None and found is None:
        example = _USUAL_UNITS.get(role, "m3/s")
        raise InputError(
            f"The unit of {title!r} is unknown. Put it in the heading, as in "
            f"'{role} ({example})', or give it with `units`, as in "
            f"`units={{{role!r}: {example!r}}}`."
        )
    given = given and (unit_of(given) or given)
    outranks = found is None or _is_named(role, options.units)
    unit = str(given if given and outranks else found)
    is_temperature = cf.parse(unit).dimensionality == cf.parse("K").dimensionality
    if role in QUANTITIES and is_temperature != (role in TEMPERATURES):
        raise InputError(f"{title!r} is the {role}, which cannot be in {unit!r}. Check `units`.")
    if given and found and given != found and (outranks or isinstance(options.units, str)):
        warn(f"The file has {title!r} in {found}, and `units` says {given}. It is read as {unit}.")
    return unit


def _is_named(role: str, units: Units) -> bool:
    """Only a unit given for this very variable outranks what the file says."""
    return isinstance(units, Mapping) and role in units


def unit_option(role: str, options: Options) -> str | None:
    """Look a variable up in the ``units`` option, which may give that of a related one."""
    units = options.units
    stated = {options.variable: units} if isinstance(units, str) else dict(units or {})
    return stated.get(role, stated.get(_SHARES_UNIT.get(role, role)))
