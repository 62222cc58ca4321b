"""The options that several commands share. Each has the name of the argument that it sets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Any

import click

from xhydropost.core.conventions import Gaps

EXISTING = click.Path(exists=True, path_type=Path)
OUTPUT = click.Path(path_type=Path)
Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class Numbers(click.ParamType):
    """A list such as ``0.05,0.5,0.95``."""

    name = "x,y,..."

    def convert(self, value: Any, param: Any, ctx: Any) -> list[float]:
        """Read the list."""
        try:
            return [float(part) for part in value.split(",")]
        except ValueError:
            self.fail(f"{value!r} is not a list of numbers, such as 10,25.5", param, ctx)


def _pairs(ctx: Any, param: Any, values: Sequence[str]) -> str | dict[str, str] | None:
    """Read one bare value, or ``KEY=VALUE`` any number of times."""
    if len(values) == 1 and "=" not in values[0]:
        return values[0]
    pairs = dict(value.split("=", 1) for value in values if "=" in value)
    if len(pairs) < len(values):
        raise click.BadParameter(
            "give one value alone, or each once with its name, as in NAME=VALUE"
        )
    return pairs or None


def _numbers(ctx: Any, param: Any, values: Sequence[str]) -> float | dict[str, float] | None:
    given: Any = _pairs(ctx, param, values)
    if isinstance(given, dict):
        return {key: click.FLOAT.convert(value, param, ctx) for key, value in given.items()}
    return None if given is None else click.FLOAT.convert(given, param, ctx)


def _names(ctx: Any, param: Any, values: Sequence[str]) -> dict[str, Any] | None:
    """Read ``OURS=THEIRS``. One of ours that comes again makes a list."""
    names: dict[str, list[str | int | None]] = {}
    for ours, has_title, title in (value.partition("=") for value in values):
        if not has_title:
            raise click.BadParameter("write it as in discharge=Flow")
        # A small number is a position. A longer one is a gauge's code.
        is_position = title.isdigit() and len(title) < 3
        names.setdefault(ours, []).append(int(title) if is_position else title or None)
    return {ours: theirs if theirs[1:] else theirs[0] for ours, theirs in names.items()} or None


def _words(ctx: Any, param: Any, value: str | None) -> list[str] | None:
    return None if value is None else [word.strip() for word in value.split(",")]


def word_list(flag: str, metavar: str, text: str) -> Decorator:
    """Declare an option that takes words between commas."""
    return click.option(flag, callback=_words, metavar=f"{metavar},...", help=text)


def _together(*options: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _gathered(name: str, gather: Callable[..., Any], *options: Decorator) -> Decorator:
    """Give a command some options as the one argument ``name``."""
    keys = [parameter.name for parameter in click.command()(_together(*options)(lambda: 0)).params]

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(command)
        def with_group(**given: Any) -> Any:
            group = gather(**{key: given.pop(key) for key in keys if key})
            return command(**{name: group}, **given)

        return _together(*options)(with_group)

    return decorate


seed_option = click.option("--seed", type=click.IntRange(0), default=0, show_default=True)
gaps_option = click.option(
    "--gaps",
    type=click.Choice(["error", "fill", "skip"]),
    default="error",
    show_default=True,
    help="What to do at a gap in the record's weather: stop, use the mean for the season, or "
    "leave those steps out.",
)


@dataclass(frozen=True)
class Chain:
    """The choices that `hindcast` and `fit` share."""

    forecast: tuple[str, ...]
    method: str
    leads: int | None
    model: str | None
    snow: str | None
    correction: str | None
    gaps: Gaps
    seed: int


def _or_none(ctx: Any, param: Any, value: str) -> str | None:
    return None if value == "none" else value


chain_options = _gathered(
    "chain",
    Chain,
    click.option(
        "--forecast",
        multiple=True,
        metavar="PATH",
        help="Past forecasts of weather or of flow. Put a pattern in quotes.",
    ),
    click.option(
        "--method",
        default="adaptive",
        show_default=True,
        help="The post-processor: adaptive, hup, ls-mom or sister.",
    ),
    click.option(
        "--leads",
        type=click.IntRange(0),
        help="How many of the record's steps ahead. The default is 10, or those of the forecasts.",
    ),
    click.option(
        "--model",
        help="gr4j, gr4h, hymod, hbv or sac-sma. The default is the record's own simulation, or "
        "else GR4J or GR4H.",
    ),
    click.option(
        "--snow",
        default="auto",
        callback=_or_none,
        help="degree-day, cemaneige, snow17 or none. The default is degree-day if there is "
        "temperature.",
    ),
    click.option(
        "--correction",
        default="qm",
        show_default=True,
        callback=_or_none,
        help="For weather forecasts: qm, mbcn, analogue or none.",
    ),
    gaps_option,
    seed_option,
)

# What `open_record` and `open_forecast` both take. The forecast's flags have a prefix.
_READING: dict[str, dict[str, Any]] = {
    "names": {
        "multiple": True,
        "callback": _names,
        "metavar": "OURS=THEIRS",
        "help": "The column or variable that holds the time, catchment, discharge, simulation, "
        "precip, temp or pet, by title or by position from 0. No title leaves it out. Repeat it "
        "for a date in several columns.",
    },
    "units": {
        "multiple": True,
        "callback": _pairs,
        "metavar": "[VARIABLE=]UNIT",
        "help": "The unit of flows that state none (m3/s), or that of each variable (precip=mm).",
    },
    "dayfirst": {"default": None, "help": "How to read 01/02/2024."},
    "date-format": {"metavar": "FORMAT", "help": "Such as %y/%m/%d."},
    "timezone": {"metavar": "ZONE", "help": "Such as Europe/Paris or +10:00."},
    "label": {"metavar": "SIDE", "help": "Whether a time marks the start or the end of its step."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "missing": {"multiple": True, "metavar": "CODE", "help": "A further code for a gap."},
    "encoding": {"metavar": "NAME", "help": "Such as cp1250."},
    "sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
}
FORECAST = "forecast_"


def _reading_options(prefix: str) -> Iterator[Decorator]:
    for name, settings in _READING.items():
        flag = f"--{prefix}{name}" + f"/--{prefix}monthfirst" * (name == "dayfirst")
        own: dict[str, Any] = {"help": f"As --{name}, for the forecast."} if prefix else {}
        yield click.option(flag, **settings | own)


def _by_gauge(flag: str, unit: str, text: str) -> Decorator:
    metavar = f"[CATCHMENT=]{unit}"
    return click.option(flag, multiple=True, callback=_numbers, metavar=metavar, help=text)


def _keywords(**options: Any) -> dict[str, Any]:
    """Give the options that were set, under the names that the library has for them."""
    return {
        name.removeprefix(FORECAST): value
        for name, value in options.items()
        if value not in (None, ())
    }


record_options = _gathered(
    "of_record",
    _keywords,
    click.option("--catchment", metavar="NAME", help="The name of the record's only catchment."),
    _by_gauge("--area", "KM2", "Catchment area, which a model needs for m3/s."),
    _by_gauge("--lat", "DEGREES", "Latitude, to derive PET from temperature."),
    _by_gauge("--lon", "DEGREES", "Longitude, to read a grid at the gauge."),
    *_reading_options(""),
    click.option("--day-start", type=float, metavar="HOUR", help="When the record's days begin."),
    click.option("--wide", metavar="VARIABLE", help="The record has a column of this per gauge."),
    word_list("--drop-flags", "FLAG", "Leave out values with these flags."),
)

forecast_options = _gathered(
    "of_forecast",
    _keywords,
    click.option(
        "--catchments",
        type=EXISTING,
        help="Outlines (GeoJSON, shapefile) to average a grid over. The default is the record's "
        "points.",
    ),
    click.option("--issue", metavar="TIME", help="The issue time of a run that does not state it."),
    click.option(
        "--accumulation",
        metavar="KIND",
        help="How the forecast's rain adds up: total, step, or a bucket such as 6h.",
    ),
    *_reading_options("forecast-"),
)


def require_suffix(output: Path, suffixes: Sequence[str]) -> None:
    """Refuse an output of an unknown kind before the work, not after."""
    if output.suffix.lower() not in suffixes:
        raise click.BadParameter(f"it must end in {' or '.join(suffixes)}", param_hint="--output")
