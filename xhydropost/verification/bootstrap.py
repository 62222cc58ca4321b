"""The paired block bootstrap: how often each issue is drawn, and the interval that follows."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhydropost.core import streams
from xhydropost.core.errors import InputError, require_count
from xhydropost.verification.cases import sorted_quantiles

_FEWEST_BLOCKS = 4


@dataclass(frozen=True)
class Bootstrap:
    """Resamples of the issue times in circular blocks, shared by all leads, places and methods."""

    confidence: float
    resamples: int
    block: int
    issues: int
    seed: int

    @classmethod
    def plan(
        cls, times: np.ndarray, confidence: float, resamples: int, block: Any, seed: int
    ) -> "Bootstrap":
        """Check the options. ``block`` is a count of issues or a duration, or None."""
        if not isinstance(confidence, float | np.floating) or not 0 < confidence < 1:
            raise InputError(f"confidence is between 0 and 1, such as 0.9, not {confidence!r}.")
        require_count("resamples", resamples, minimum=math.ceil(2 / (1 - confidence) - 1e-9))
        require_count("seed", seed, minimum=0)
        if block is None:
            block = max(min(round(times.size ** (2 / 3)), times.size // 8), 1)
        elif isinstance(block, np.timedelta64) or not isinstance(block, int | float | np.number):
            block = _issues_in(block, times)
        require_count("block", block)
        if times.size < _FEWEST_BLOCKS * block:
            raise InputError(
                f"{times.size} issues make fewer than {_FEWEST_BLOCKS} blocks of {block}, too few "
                "for a confidence interval. Verify a longer period, or give a shorter `block`."
            )
        return cls(float(confidence), resamples, int(block), times.size, seed)

    def counts(self) -> xr.DataArray:
        """Give how often each resample holds each issue. Resample 0 is the sample itself."""
        random = streams.generator(np.asarray(streams.text_key(f"{self.seed} bootstrap")))
        counts = np.ones((self.issues, self.resamples + 1), np.uint8)
        blocks = math.ceil(self.issues / self.block)
        for column in counts.T[1:]:
            drawn = random.integers(self.issues, size=(blocks, 1)) + np.arange(self.block)
            column[:] = np.bincount(drawn.ravel()[: self.issues] % self.issues, None, self.issues)
        return xr.DataArray(counts, dims=("time", "resample"))

    def interval(self, scores: np.ndarray) -> np.ndarray:
        """Turn resampled scores, on the last axis, into the interval's two ends.

        Plain percentiles are too close together when blocks are few, so they are moved out as
        Student's t would move them. A score that many resamples leave undefined, because it
        rests on one or two events, gets no interval.
        """
        from scipy.special import ndtr, stdtrit

        blocks = self.issues / self.block
        t = stdtrit(1.5 * (blocks - 1), (1 - self.confidence) / 2)
        tail = ndtr(t * math.sqrt(blocks / (blocks - 1)))
        known = np.count_nonzero(~np.isnan(scores), axis=-1)
        ends = sorted_quantiles(np.sort(scores, axis=-1), known, np.array([tail, 1 - tail]))
        return np.where((known >= self.confidence * self.resamples)[..., None], ends, np.nan)


def _issues_in(duration: Any, times: np.ndarray) -> int:
    with suppress(ValueError, TypeError):
        # Pandas reads a number without a unit as nanoseconds.
        if (length := pd.Timedelta(duration)) >= pd.Timedelta(seconds=1):
            return math.ceil(length / np.median(np.diff(times))) if times.size > 1 else 1
    raise InputError(f"block is a count of issues or a duration such as '60D', not {duration!r}.")
