"""What a column's heading says: its role, its unit, and any words left over."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_WORDS = {
    "time": "date dates datetime time times timestamp datum zeit uhrzeit zeitpunkt zeitstempel "
    "fecha dato datesr tijd yyyymmdd ymd dt",
    "year": "year yr yyyy yy annee an jahr ano anno jaar",
    "month": "month mnth mon mo mois monat mes mese maand",
    "day": "day dd dy jour tag dia giorno dag",
    "day_of_year": "doy jday yday julian dayofyear",
    "hour": "hour hr hh heure stunde hora ora uur hhmm",
    "minute": "minute minutes mi",
    "zone": "tz timezone",
    "catchment": "catchment station site gauge gage basin id location loc stn watershed river "
    "pegel messstelle estacion bassin staid gaugeid stationid siteid name code",
    "variable": "variable parameter param var series",
    "unit": "unit units unite einheit",
    "flag": "flag flags quality qual qc qcode qflag cd sym symbol status statut qualification "
    "qualifier qualifiers grade approval remark remarks comment comments note notes methode "
    "method continuite qualite",
    "discharge": "discharge flow flows streamflow q runoff debit debits abfluss durchfluss caudal "
    "portata vazao afvoer debiet inflow qobs obsq qo flowobs obsflow qmes qmj gdf",
    "simulation": "sim simulated simulation simulations model modelled modeled mod predicted "
    "prediction predictions pred computed calculated calc simule simuliert simulado qsim simq "
    "qmod qcalc qpred flowsim simflow forecast forecasted fcst gr4j hbv hymod sacramento swat "
    "hms lstm",
    "observed": "obs observed observation observations measured gauged recorded observe mesure "
    "gemessen beobachtet observado",
    "precip": "precip precipitation prcp prec pr p pp ppt pcp ptot tp rr niederschlag "
    "precipitacion precipitazione neerslag precipitations",
    "rain": "rain rainfall pluie lluvia pioggia regen chuva",
    "snow": "snow snowfall neige",
    "temp": "temp temperature t tas tmean tavg tave tair t2m tg tmoy temperatur temperatura "
    "lufttemperatur airtemp",
    "tmin": "tmin tasmin tn mintemp",
    "tmax": "tmax tasmax tx maxtemp",
    "pet": "pet pe etp et0 eto etpot epot ep e et evap peti evaporation evapotranspiration potevap "
    "verdunstung evapotranspiracion",
    "stage": "stage level hauteur wasserstand",
    "sigma": "sigma",
    "min": "min minimum",
    "max": "max maximum",
    "water": "water stream eau agua acqua wasser",
    "depth": "depth",
    # These make it another quantity than the one that the rest of the name suggests.
    "other": "cumulative cum cumul accumulated accumulation accum acc log ln sqrt anomaly error "
    "err residual diff bias std sd lower upper base baseflow actual aet soil dew dewpoint pack swe "
    "percent pct ratio count velocity speed peak ground effective net excess probability "
    "hpa kpa mbar wet",
    # These add nothing.
    "filler": "mean average avg daily hourly total value values valeur wert air potential pot "
    "of the in en de no number nr num rate areal amount spec specific vol "
    "moyen moyenne journalier local utc gmt tu data",
}
_KIND = {word: kind for kind, words in _WORDS.items() for word in words.split()}
_CALENDAR = ("time", "year", "month", "day", "day_of_year", "hour", "minute")
_WEATHER = ("precip", "rain", "snow", "temp", "tmin", "tmax", "pet")
FLOWS = ("discharge", "simulation")
QUANTITIES = (*FLOWS, *_WEATHER, "stage", "discharge_sigma")
TEMPERATURES = ("temp", "tmin", "tmax")
_DEGREES = ("degC", "degF", "K")

_AMOUNTS = {
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm",
    "m3": "m3|cubicmet(?:er|re)s?",
    "hm3": "hm3|mm3|mcm|(?:mio|million|106)m3",  # "Mm3" is millions, not cubic millimetres
    "ft3": "ft3|cubicf(?:ee|oo)t",
    "ML": "ml|megalit(?:er|re)s?",  # nobody gauges a river in millilitres
    "GL": "gl",
    "L": "l|lit(?:er|re)s?",
    "kg m-2": "kg/?m-?2",
    "acre_foot": "acre-?f(?:ee)?t|ac-?ft",
    "inch": "in|inch(?:es)?",
    "ft": "ft|feet",
    "m": "m|met(?:er|re)s?",
}
_PERIODS = {
    "s": "s|sec|seconds?",
    "min": "min",
    "h": "h|hr|hours?",
    "d": "d|days?|j|jour|tag|dia",
}
# Single letters make a rate only with a slash or a power: "md" and "ind" are no units.
_SHORT = ("m", "ft", "inch")
_SPELLINGS = [
    ("m3 s-1", "cms|cumecs?"),
    ("ft3 s-1", "cfs|cusecs?"),
    ("kilocubic_foot s-1", "kcfs"),
    ("L s-1 km-2", "l/s/km2|ls-1km-2"),
    ("degC", "(?:°|o|deg(?:rees?)?)?(?:c|celsius)"),
    ("degF", "(?:°|deg(?:rees?)?)?(?:f|fahrenheit)"),
    ("K", "(?:°|deg)?k|kelvin"),
    *((unit, f"(?:{amount})(?:(?:/|per)(?:time)?step)?") for unit, amount in _AMOUNTS.items()),
    *(
        (
            f"{unit} {per}-1",
            f"(?:{amount})(?:(?:/|per{'' if unit in _SHORT else '|p|'})(?:{period})"
            f"|(?:{period})-?1)",
        )
        for unit, amount in _AMOUNTS.items()
        for per, period in _PERIODS.items()
        if unit not in _SHORT or per != "s"  # those are speeds
    ),
]
_UNIT = re.compile("|".join(f"({spelling})" for _, spelling in _SPELLINGS))
_BRACKETS = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
# What stands beside a unit, and makes it another one.
_SCALE = re.compile(
    r"(?i)(?<![a-z0-9])(per\W+(km|sq|ha|mi).*|x? ?10+(\^?-?\d)?|1e\d|0\.0*1|000s?"
    r"|(thousand|million|billion|hundred|tenth|hundredth|mio|tsd|millier)s?( of| de)?)\W*$"
)
# A number that is a label, and so no scale.
_NUMBERED = re.compile(
    r"(?i)(?<![a-z])(member|ensemble|ens|mem|m|e|trace|quantile|threshold(_value)?)[ _.-]*[\d.]+$"
)
# Signs of a unit that could not be read: a part of one, a scale, or a short word in brackets.
_UNIT_LIKE = re.compile(
    r"(?i)(?<![a-z])([mc]m|(k|da)?m3|ft|k?cfs|cms|cumecs?|cusecs?|[mg]l|lit(er|re)s?|inch(es)?|acre"
    r"|[km]?gal(lons?)?|mgd|gp[mhd]|[tkm]af|afd|cf[dm]|cm[dh]|[tb]cm|x ?10+"
    r"|(thousand|million|tenth)s?)(?![a-z])"
    r"|[°%]|/(s|sec|min|h|hr|d|day|week|month|a|yr|year|km2)\b"
    r"|(?<=[(\[])(?-i:[a-z]{2,4}|[A-Z]{2,4})(?=[)\]])"
)
_TOKEN = re.compile(r"(?i:gr4j|t2m|et0)|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")


@dataclass(frozen=True)
class Heading:
    """A heading, understood. ``rest`` may be a gauge's name, as in ``Flow 0123 (m3/s)``."""

    name: str
    role: str | None
    unit: str | None
    rest: str


@lru_cache(maxsize=4096)
def unit_of(text: str) -> str | None:
    """Give the CF form of a unit as it is typed in a table, or None if it is none."""
    plain = re.sub(r"^(?:in|en) (?=[^/p])", "", _unaccented(text).lower().strip("()[]{} "))
    match = _UNIT.fullmatch(re.sub(r"[\s_.*^·]", "", plain))
    return _SPELLINGS[match.lastindex - 1][0] if match and match.lastindex else None


def hints_at_unit(heading: str) -> bool:
    """Tell whether a heading that has no known unit seems to state another."""
    found = (match[0].lower() for match in _UNIT_LIKE.finditer(_unaccented(heading)))
    return any(text not in _KIND for text in found)


def is_volume(unit: str | None) -> bool:
    """Tell the units that only a flow has."""
    volumes = ("m3", "hm3", "ft3", "ML", "GL", "L", "acre_foot", "kilocubic_foot")
    return unit is not None and unit.split()[0] in volumes


def understand(heading: str, unit: str | None = None) -> Heading:
    """Read a heading. ``unit`` is one that is stated elsewhere, as in a row of units."""
    name, own = _without_unit(heading)
    unit = unit or own
    kinds, rest = set(), []
    for word in re.split(r"[\s_\-./:,()\[\]{}#]+", name):
        if found := _kinds(word):
            kinds |= found
        elif word:
            rest.append(word)
    role = _role(kinds - {"filler"}, bool(rest))
    if re.match(r"(?i)[ymd]{2,4}([-/.][ymd]{2,4}){2}", name):
        role = "time"
    if role in _WEATHER and is_volume(unit):
        role = None
    if role in QUANTITIES and unit and (unit in _DEGREES) != (role in TEMPERATURES):
        role = None
    if role in TEMPERATURES and ("water" in kinds or "river" in words(name)):
        role = None
    return Heading(name, role, unit, " ".join(rest))


def words(text: str) -> list[str]:
    """Split a name into lower-case words, at punctuation, digits and capitals."""
    return [token.lower() for token in _TOKEN.findall(_unaccented(text))]


def _kinds(word: str) -> set[str]:
    """Know a word whole (``Qobs``), or by all of its parts (``ObsFlow``)."""
    for parts in ([_unaccented(word).lower()], words(word)):
        if parts and all(part in _KIND for part in parts):
            return {_KIND[part] for part in parts}
    return set()


def _role(kinds: set[str], has_rest: bool) -> str | None:
    weather = [kind for kind in _WEATHER if kind in kinds]
    for kind in ("zone", "flag", "unit"):
        if kind in kinds:
            return kind
    if "other" in kinds or len(set(weather) - {"tmin", "tmax"}) > 1:
        return None
    if "sigma" in kinds:
        return "discharge_sigma" if "discharge" in kinds else None
    if extreme := kinds & {"min", "max"}:
        return f"t{extreme.pop()}" if "temp" in kinds else "minute" if kinds == {"min"} else None
    if weather:
        lying = "depth" in kinds and "snow" in kinds
        return None if "simulation" in kinds or lying else weather[-1]
    if "stage" in kinds:
        return None if "simulation" in kinds else "stage"
    if "time" in kinds:
        return "time"
    if "simulation" in kinds:
        return None if "observed" in kinds else "simulation"
    if kinds & {"discharge", "observed"}:
        return "discharge"
    if kinds == {"day", "year"} or "day_of_year" in kinds:
        return "day_of_year"
    if "variable" in kinds:
        return "variable"
    if len(kinds) == 1 and not has_rest and kinds <= {*_CALENDAR, "catchment"}:
        return kinds.pop()
    return None


def _without_unit(heading: str) -> tuple[str, str | None]:
    for match in _BRACKETS.finditer(heading):
        if unit := unit_of(match[1]):
            name = (heading[: match.start()] + heading[match.end() :]).strip(" _,")
            return (heading, None) if _is_scaled(name) and not name.isdigit() else (name, unit)
    if (unit := unit_of(heading)) and ("/" in heading or heading.lower() in ("cfs", "cms")):
        return "", unit
    for gap in re.finditer(r"[\s_,.:]+|(?<=^Q)(?=mm|ls|m3)", heading):
        name, tail = heading[: gap.start()], heading[gap.end() :]
        # Outside brackets a lone letter is more often a label, as in "Gauge C" or "Q_m".
        lone = (len(tail) == 1 or tail.lower() == "in") and not _takes_letter(name, tail)
        if not lone and (unit := unit_of(tail)):
            return (heading, None) if _is_scaled(name) else (name, unit)
    return heading.strip(), None


def _is_scaled(name: str) -> bool:
    return bool(_SCALE.search(name)) and not _NUMBERED.search(name)


def _takes_letter(name: str, letter: str) -> bool:
    kinds = {_KIND.get(word) for word in words(name)}
    if letter.lower() in "cfk":
        return bool(kinds & {"temp", "tmin", "tmax"})
    return bool(kinds & {"precip", "rain", "pet"} if letter.lower() == "in" else kinds & {"stage"})


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("−", "-").replace("⁻", "-"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
