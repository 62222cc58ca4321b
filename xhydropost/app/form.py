"""The controls on the left of the page, and the options that they stand for."""

import re
from typing import Any

import pandas as pd
import panel as pn

import xhydropost as xp

AUTOMATIC = "Automatic"
UNITS = {
    "m³/s": "m3 s-1", "L/s": "L s-1", "ft³/s": "ft3 s-1", "ML/day": "ML d-1", "mm/day": "mm d-1",
    "mm/h": "mm h-1", "mm per step": "mm",
}  # fmt: skip
METHODS = {
    "LS-MoM (Box-Cox, autoregressive)": "ls-mom",
    "Adaptive (spread follows the flow)": "adaptive",
    "HUP (Bayesian)": "hup",
    "Quantile regression": "sister",
}
_TRANSFORMS = {"Box-Cox 0.2": 0.2, "Square root": 0.5, "Logarithm": 0.0, "None": 1.0}
_MARGINALS = ("empirical", "kernel", "parametric", "gev", "lognormal", "gamma", "weibull")
# The library's messages name its options. Here those are controls.
_CONTROLS = {
    "names": "the lists of columns", "units": "the lists of units", "dayfirst": "“Date order”",
    "date_format": "“Date format”", "decimal": "“Decimal mark”", "missing": "“Missing values”",
    "timezone": "“Time zone”", "encoding": "“Encoding”", "sheet": "“Sheet”",
}  # fmt: skip


def in_page_terms(message: str) -> str:
    """Reword a message of the library for someone who sees controls, not code."""
    message = re.sub(r", as in `(names|units)=[^`]*`| If each[^`]*(`\w+`[^`.]*)+\.", "", message)
    message = message.replace("Name the unit that it is in.", "Choose it in the lists of units.")
    message = re.sub(r"Add it in km², as in `.*`", "Enter it under “More options”", message)
    message = re.sub(r"Give one, such as `LSMoM.*`", "Set the offset, to 0.1 say", message)
    return re.sub(r"`(\w+)`", lambda match: _CONTROLS.get(match[1], match[1]), message)


def _select(name: str, options: Any = ()) -> pn.widgets.Select:
    return pn.widgets.Select(label=name, options=options or [], sizing_mode="stretch_width")


def _text(name: str, example: str) -> pn.widgets.TextInput:
    return pn.widgets.TextInput(label=name, placeholder=example, sizing_mode="stretch_width")


class ColumnsForm:
    """Which columns to read, and how."""

    def __init__(self) -> None:
        self.columns = {
            "time": _select("Date"),
            "discharge": _select("Observed flow"),
            "simulation": _select("Simulated flow"),
        }
        self.units = {
            "discharge": _select("Observed unit"),
            "simulation": _select("Simulated unit"),
        }
        for unit in self.units.values():
            unit.param.update(sizing_mode=None, width=125)
        self.gauge = _select("Gauge")
        self.more = {
            "dayfirst": _select(
                "Date order", {AUTOMATIC: "", "Day first": True, "Month first": False}
            ),
            "decimal": _select("Decimal mark", {AUTOMATIC: "", "Point": ".", "Comma": ","}),
            "missing": _text("Missing values", "-1; dry"),
            "date_format": _text("Date format", "%y/%m/%d"),
            "timezone": _text("Time zone", "Europe/Paris"),
            "sheet": _text("Sheet", "Sheet1"),
            "encoding": _text("Encoding", "cp1250"),
            "area": pn.widgets.FloatInput(
                label="Area (km²)", value=None, sizing_mode="stretch_width"
            ),
        }
        pairs = [pn.Row(self.columns[role], unit) for role, unit in self.units.items()]
        more = list(self.more.values())
        card = pn.Card(
            *(pn.Row(*more[i : i + 2]) for i in range(0, len(more), 2)),
            header=pn.pane.HTML("More options", margin=(6, 4)),
            collapsed=True,
            margin=(8, 10),
            sizing_mode="stretch_width",
            styles={"box-shadow": "none", "outline": "1px solid #dde3e9"},
        )
        self.view = pn.Column(self.columns["time"], *pairs, self.gauge, card)
        self.clear()

    def clear(self) -> None:
        """Forget what was chosen for another file."""
        for name, widget in self.more.items():
            widget.value = None if name == "area" else ""
        self.offer(pd.DataFrame(columns=["title", "role", "units"]))

    def offer(self, found: pd.DataFrame) -> None:
        """List a table's columns, and choose those that its headings leave in no doubt."""
        self._found, self._found_with = found, self.file_options()
        repeated = found.title.duplicated(keep=False)
        titles = {f"{t} ({i + 1})" if repeated[i] else t: i for i, t in found.title.items()}
        for role, select in self.columns.items():
            fitting = found.index[found.role == role]
            clear = len(fitting) == 1 and role != "time"  # a date may take several columns
            select.param.update(
                options={AUTOMATIC: "", **titles}, value=fitting[0] if clear else ""
            )
        for select in self.units.values():
            select.param.update(options={"As in the file": "", **UNITS}, value="")
        self.gauge.param.update(options=[], visible=False)

    @property
    def is_filled(self) -> bool:
        """Whether the columns on offer are those of the sheet and encoding now chosen."""
        return not self._found.empty and self._found_with == self.file_options()

    def confirm(self, record: Any) -> None:
        """Offer the gauges of the record that was read."""
        names = (
            [str(name) for name in record.catchment.values] if "catchment" in record.dims else []
        )
        kept = self.gauge.value if self.gauge.value in names else next(iter(names), None)
        self.gauge.param.update(options=names, value=kept, visible=len(names) > 1)

    def file_options(self) -> dict[str, Any]:
        """Give the options that decide which table is found in the file."""
        return {name: self.more[name].value or None for name in ("sheet", "encoding")}

    def options(self) -> dict[str, Any]:
        """Give the arguments of `open_record`."""
        options = {name: w.value for name, w in self.more.items() if w.value not in (None, "")}
        if "missing" in options:
            options["missing"] = [code.strip() for code in options["missing"].split(";")]
        columns: dict[str, Any] = {
            r: int(s.value) for r, s in self.columns.items() if s.value != ""
        }
        if "simulation" in columns and columns["simulation"] == columns.get("discharge"):
            raise xp.InputError("Observed and simulated flow are the same column. Choose two.")
        columns |= dict.fromkeys(("precip", "temp", "pet", "stage", "discharge_sigma"))
        units = {role: select.value for role, select in self.units.items() if select.value}
        # Both flows share their steps, so the side that a time marks changes nothing here.
        return options | {"names": columns, "units": units, "label": "start"}


class MethodForm:
    """The method and its transformation."""

    def __init__(self) -> None:
        wide: dict[str, Any] = {"sizing_mode": "stretch_width"}
        self.method = _select("Method", METHODS)
        self.transform = _select("Transformation", _TRANSFORMS)
        self.offset = pn.widgets.FloatInput(
            label="Offset (× mean flow)", start=0, step=0.05, **wide
        )
        self.unbias = pn.widgets.Checkbox(label="Correct the mean error", value=True)
        self.marginal = _select("Distribution of flow", list(_MARGINALS))
        self.lead = pn.widgets.IntInput(label="Steps since the last observation", start=0, **wide)
        self.hint = pn.pane.HTML(margin=(0, 10), styles={"color": "#5a6775", "font-size": "12px"})
        self.view = pn.Column(
            self.method,
            pn.Row(self.transform, self.offset),
            self.unbias,
            self.marginal,
            self.lead,
            self.hint,
        )
        self.method.param.watch(self._adapt, "value")
        self._adapt()

    def _adapt(self, *_: Any) -> None:
        name = self.method.value
        updates = name in ("hup", "adaptive")
        self.marginal.visible, self.unbias.visible = name == "hup", name == "ls-mom"
        self.lead.param.update(start=int(updates), value=int(updates), visible=name != "sister")
        self.hint.object = (
            "0 gives limits around the simulation, with no use of recent observations."
            if name == "ls-mom"
            else "This method transforms flow in its own way. The transformation above serves the "
            "residual plots."
        )

    def title(self) -> str:
        """Name the choice, for a heading."""
        name = next(title for title, name in METHODS.items() if name == self.method.value)
        lead = self.choice()[1]
        since = f", {lead} step{'s' * (lead > 1)} after the last observation" if lead else ""
        return name.partition(" (")[0] + since

    def choice(self) -> tuple[Any, int, "xp.LSMoM"]:
        """Give the method, the lead, and the error model whose residuals are shown."""
        transform = xp.LSMoM(
            power=self.transform.value, offset=self.offset.value or 0.0, fit_mean=self.unbias.value
        )
        methods = {"ls-mom": transform, "hup": xp.HUP(marginal=self.marginal.value)}
        lead = max(self.lead.value or 0, self.lead.start or 0)
        return methods.get(self.method.value, self.method.value), lead, transform
