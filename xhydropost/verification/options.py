"""The options of `verify`: checking them, and turning them into what the statistics read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhydropost.core.errors import InputError, listing, require_choice, require_count, warn
from xhydropost.core.thresholds import as_probabilities
from xhydropost.verification.cases import Kind, Settings
from xhydropost.verification.distribution import TAILS
from xhydropost.verification.groups import By
from xhydropost.verification.score import Score

_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_COST_LOSS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_FORMS = {
    "members": "members",
    "quantiles": "quantiles",
    "single": "a single value",
    "probability": "exceedance probabilities",
}


@dataclass(frozen=True)
class Options:
    """The keyword arguments that `verify` documents, with its defaults."""

    by: By = None
    dim: Any = "time"
    weights: str | xr.DataArray | None = None
    confidence: float | None = None
    resamples: int = 1000
    block: Any = None
    level: Any = 0.9
    quantiles: Any = None
    thresholds: Any = None
    threshold_quantiles: Any = None
    trigger: float = 0.5
    bins: int = 10
    cost_loss: Any = None
    point: str | None = None
    peak_quantile: float = 0.75
    peak_steps: int = 3
    seed: int = 0

    def __post_init__(self) -> None:
        require_count("bins", self.bins)
        require_count("peak_steps", self.peak_steps)
        require_count("seed", self.seed, minimum=0)
        if self.point is not None:
            require_choice("point", self.point, ("mean", "median"))
        for name in ("trigger", "peak_quantile"):
            if np.ndim(getattr(self, name)):
                raise InputError(f"{name} is one number, not {getattr(self, name)!r}.")
            as_probabilities(name, getattr(self, name))
        if self.thresholds is not None and self.threshold_quantiles is not None:
            raise InputError("Give `thresholds` or `threshold_quantiles`, not both.")

    def settings(self, kind: Kind, members: int, most_members: int) -> Settings:
        """Give what statistics read, for a forecast of this kind and size."""
        own = _QUANTILES if kind.levels is None else kind.levels[(kind.levels % 1) > 0]
        costs = _COST_LOSS if self.cost_loss is None else self.cost_loss
        return Settings(
            level=as_probabilities("level", self.level),
            quantiles=as_probabilities(
                "quantiles", own if self.quantiles is None else self.quantiles
            ),
            cost_loss=as_probabilities("cost_loss", costs),
            bins=self.bins,
            trigger=self.trigger,
            point=self.point,
            members=members,
            most_members=most_members,
        )


def dimension_labels(settings: Settings) -> dict[str, xr.Variable]:
    """Label the dimensions that scores add, all but ``threshold``."""
    described = {
        "level": (settings.level, "probability of the central interval"),
        "quantile": (settings.quantiles, "probability of the quantile"),
        "cost_loss": (settings.cost_loss, "cost of protection over loss"),
        "rank": (np.arange(settings.members + 1) + 1, "rank of the observation"),
        "bin": (np.arange(settings.bins) / settings.bins, "lowest probability in the bin"),
    }
    return {d: xr.Variable(d, values, {"long_name": n}) for d, (values, n) in described.items()}


def require_form(scores: Mapping[str, Score], kind: Kind, settings: Settings, role: str) -> None:
    """Refuse scores that a forecast of this form cannot give."""
    for name, score in scores.items():
        if kind.form not in score.forms:
            raise InputError(
                f"{name} scores {' or '.join(_FORMS[form] for form in score.forms)}, but the "
                f"{role} has {_FORMS[kind.form]}. Members lie on `member`, quantiles on `quantile`."
            )
        if kind.levels is None:
            continue
        wanted = _levels_read(score, settings)
        if absent := [q for q in wanted if np.abs(kind.levels - q).min() > 1e-6]:
            raise InputError(
                f"{name} needs the {listing(np.round(absent, 6))} quantile, but the {role} has "
                f"{listing(kind.levels)}. Make it with those, or change `level`, `quantiles` or "
                "`point`."
            )
        whole = score.reads == "all" or (score.reads == "point" and settings.point == "mean")
        if whole and np.diff(kind.levels, prepend=0, append=1).max() > 0.2 + 1e-6:
            warn(
                f"{name} needs the whole distribution, which the {role}'s {kind.levels.size} "
                "quantiles give only roughly. Use more of them, or `pinball` and `interval_score`."
            )


def _levels_read(score: Score, settings: Settings) -> Any:
    return {
        "point": [] if settings.point == "mean" else [0.5],
        "interval": [*(1 - settings.level) / 2, *(1 + settings.level) / 2],
        "quantiles": settings.quantiles,
        "tails": TAILS,
    }.get(str(score.reads), [])
