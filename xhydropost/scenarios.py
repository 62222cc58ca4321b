"""The thesis's seven ways of joining weather correction and post-processing, side by side."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from xhydropost.core.chunks import as_lazy_as
from xhydropost.core.conventions import Data, Gaps, as_record
from xhydropost.core.errors import InputError, require_count
from xhydropost.models.base import Model
from xhydropost.models.forecast import forecast
from xhydropost.processors import verbs
from xhydropost.processors.base import Processor
from xhydropost.study.arguments import as_weather, flow_processor, require_scoring
from xhydropost.study.split import Calibration, Date, Study
from xhydropost.verification.compare import compare
from xhydropost.verification.table import lookup


def scenarios(
    record: Data,
    weather: Data,
    model: Model | str | xr.Dataset | None = None,
    *,
    snow: Model | str | None = "auto",
    objective: Any = None,
    correction: Processor | str = "mbcn",
    method: Processor | str = "hup",
    split: Date | None = None,
    members: int = 200,
    metrics: str | Iterable[str] = ("crps", "crpss", "coverage", "nse", "rmse", "correlation"),
    gaps: Gaps = "error",
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """Score seven chains, out of sample, to see what correcting weather and flow each bring.

    They are the ``raw`` and the ``corrected`` ensemble, each alone and post-processed; and three
    single runs, post-processed: of the ``raw mean``, of the ``corrected mean`` (the mean of the
    corrected members) and of the ``mean corrected`` (the correction of the raw mean).

    Parameters
    ----------
    record, weather, model, snow, objective, correction, method, split, members, metrics, gaps, seed
        As in `hindcast`. ``weather`` is an ensemble.
    **options
        Any other option of `verify`.

    Returns
    -------
    xarray.Dataset
        The metrics along ``method``, with names such as ``"corrected + hup"``. For a table use
        ``to_dataframe``, and for a plot ``hydropost.plot.skill``.

    References
    ----------
    Han (2019), table 4-3.
    """
    record, processor = as_lazy_as(as_record(record), weather, model), flow_processor(method)
    metrics = list(lookup(metrics))
    require_scoring(scenarios, metrics, {**options, "seed": seed})
    require_count("members", members)
    archive = as_weather(weather, record)
    if "member" not in archive.dims:
        raise InputError("The scenarios need an ensemble. Make one with `hydropost.dress`.")
    study = Study.of(record, split, seed, archive, learnt=True)
    corrected = study.corrected(archive, correction)
    forcings = {
        "raw": study.after(archive),
        "corrected": corrected,
        "raw mean": _mean(study.after(archive)),
        "corrected mean": _mean(corrected),
        "mean corrected": study.corrected(_mean(archive), correction),
    }
    fitted, run = study.calibrated(Calibration(model, snow, objective, gaps))
    raws = {
        name: forecast(each, fitted, record, seed=seed, gaps=gaps)
        for name, each in forcings.items()
    }
    fit = study.learn(run, processor, raws["raw"].lead)
    flows = {
        f"{name} + {processor.name}": verbs.apply(raw, fit, record, members=members, seed=seed)
        for name, raw in raws.items()
    }
    flows = {"raw": raws["raw"], "corrected": raws["corrected"], **flows}
    return compare(record, flows, metrics, variable="discharge", seed=seed, **options)


def _mean(weather: xr.Dataset) -> xr.Dataset:
    return weather.mean("member", keep_attrs=True)
