"""Quality flags: which values each column of them speaks of, and which it rules out."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from xhydropost.core.errors import InputError
from xhydropost.io.tables.headers import understand, words
from xhydropost.io.tables.layout import Column, Table


def ruled_out(
    table: Table, variables: Mapping[str, Sequence[Column]], drop: Sequence[str]
) -> dict[Column, np.ndarray]:
    """Find, for each flagged column, the rows flagged as missing or with one of ``drop``."""
    if drop and not table.having("flag"):
        raise InputError("`drop_flags` is set, but no column is headed as flags or quality codes.")
    roles = {column: role for role, columns in variables.items() for column in columns}
    found: dict[Column, np.ndarray] = {}
    for flags in table.having("flag"):
        codes, texts = pd.factorize(flags.cells)
        hit = np.array([_is_unwanted(text, drop) for text in texts])
        if hit.any() and (column := _subject(table, flags, roles)):
            found[column] = found.get(column, False) | hit[codes]
    return found


def _is_unwanted(flag: str, drop: Sequence[str]) -> bool:
    parts = {flag, *re.split(r"[:, ]+", flag)}
    return flag.lower() == "missing" or not parts.isdisjoint({"missing", *drop})


def _subject(table: Table, flags: Column, roles: Mapping[Column, str]) -> Column | None:
    """Give the values that the flags' heading names, or else the measured ones before them."""
    named = {word for word in words(flags.title) if understand(word).role != "flag"}
    role = understand(" ".join(named)).role
    at = table.columns.index(flags)
    nearest = [*table.columns[:at][::-1], *table.columns[at + 1 :]]
    values = [c for c in nearest if c in roles or (c.heading.unit and c.is_numeric())]
    return next(
        iter(
            [c for c in values if named and named <= set(words(c.title))]
            or [c for c in values if role and role == roles.get(c)]
            or [c for c in values if roles.get(c) != "simulation"]
            or values
        ),
        None,
    )
