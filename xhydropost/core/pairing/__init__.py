"""The one place where forecasts meet records, and other forecasts, in time.

Arguments are records and forecasts as `conventions.as_record` and `as_forecast` return them.
"""

from xhydropost.core.pairing.pairs import pair
from xhydropost.core.pairing.reading import (
    combination,
    combination_attrs,
    empty_forecast,
    history,
    label_attrs,
    origin,
    perfect_forecast,
    positions_in,
    span_at,
    span_of,
    values_at,
)
from xhydropost.core.pairing.variables import require_distinct, select, series

__all__ = [
    "combination",
    "combination_attrs",
    "empty_forecast",
    "history",
    "label_attrs",
    "origin",
    "pair",
    "perfect_forecast",
    "positions_in",
    "require_distinct",
    "select",
    "series",
    "span_at",
    "span_of",
    "values_at",
]
