"""Turning each lead's sorted sample into members that are whole hydrographs.

Ensemble copula coupling (Schefzik and others, 2013) gives each member its rank in the raw
ensemble. Where raw members are tied, repeated or single, past errors decide, as in the Schaake
shuffle (Clark and others, 2004).
"""

import numpy as np

from xhydropost.core import streams
from xhydropost.core.jit import jit
from xhydropost.processors.mixture import Mixture

PATTERNS = 200


def pattern_issues(count: int) -> np.ndarray:
    """Choose the training issues whose errors are kept: the same ones in every catchment."""
    return np.linspace(0, count - 1, PATTERNS).round().astype(int)


def error_patterns(pit: np.ndarray) -> np.ndarray:
    """Complete PIT values on (pattern, lead): a gap gets a level that is steady over leads."""
    steady = streams.uniform(np.zeros((), np.uint64), len(pit))[:, None]
    return np.where(np.isnan(pit), steady, pit)


def template(
    mixture: Mixture, raw: np.ndarray, size: int, patterns: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    """Give the ensemble whose ranks ``size`` members are to follow.

    That is ``raw``, unless its members must serve several times over. Their copies would then move
    as a few blocks, so each gets a past error of its own around its parent's component.
    """
    if not 1 < mixture.location.shape[-1] < size:
        return raw
    chosen = np.argsort(_takers(keys, patterns), axis=-1)[:, np.arange(size) % len(patterns)]
    errors = mixture.family.ppf(np.clip(patterns, 1e-4, 1 - 1e-4))
    return mixture.draws(errors.take(chosen, axis=0))


def _takers(keys: np.ndarray, patterns: np.ndarray) -> np.ndarray:
    """Say, for each issue, which member takes each pattern."""
    return np.argsort(streams.uniform(keys, len(patterns)), axis=-1)


def reorder(
    sample: np.ndarray, raw: np.ndarray, patterns: np.ndarray, keys: np.ndarray
) -> np.ndarray:
    """Rearrange, in place, a ``sample`` on (time, lead, member) that is sorted along members.

    Member m follows raw member m modulo their number, and a pattern drawn with the issue's key.
    Catchments share both, which is what ties their members together.
    """
    by_error = np.ascontiguousarray(np.argsort(patterns, axis=0, kind="stable").T)
    _reorder(sample, raw, np.argsort(raw, axis=-1), by_error, _takers(keys, patterns))
    return sample


@jit
def _reorder(
    sample: np.ndarray,
    raw: np.ndarray,
    by_raw: np.ndarray,
    by_error: np.ndarray,
    takers: np.ndarray,
) -> None:
    size, parents = sample.shape[2], raw.shape[2]
    ordered, parent = np.empty(size), np.empty(size, np.int64)
    present, tie = np.empty(parents, np.int64), np.empty(parents, np.int64)
    children, next_rank = np.empty(parents, np.int64), np.empty(parents, np.int64)
    for t in range(sample.shape[0]):
        for n in range(sample.shape[1]):
            count = 0
            for j in range(parents):
                children[j] = 0
                if not np.isnan(raw[t, n, j]):
                    present[count] = j
                    count += 1
            if count == 0:
                continue
            j = 0
            for m in range(size):
                ordered[m] = sample[t, n, m]
                parent[m] = present[m % count] if np.isnan(raw[t, n, j]) else j
                children[parent[m]] += 1
                j = j + 1 if j + 1 < parents else 0

            # Raw members of equal value share one run of ranks, which is dealt out by pattern.
            rank, first = 0, by_raw[t, n, 0]
            next_rank[first] = 0
            for i in range(count):
                j = by_raw[t, n, i]
                if raw[t, n, j] != raw[t, n, first]:
                    first = j
                    next_rank[first] = rank
                tie[j] = first
                rank += children[j]
            for i in range(by_error.shape[1]):
                m = takers[t, by_error[n, i]]
                while m < size:
                    group = tie[parent[m]]
                    sample[t, n, m] = ordered[next_rank[group]]
                    next_rank[group] += 1
                    m += by_error.shape[1]
