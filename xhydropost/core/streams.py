"""Random numbers that depend on the seed and on labels, never on chunks or positions.

The adapter hands a kernel one 64-bit *key* for each case. A kernel turns keys into numbers with
`uniform`, or a single key into a NumPy generator with `generator`.
"""

from hashlib import blake2b

import numpy as np

from xhydropost.core.jit import inline, jit

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def mix(keys: np.ndarray) -> np.ndarray:
    """Scramble 64-bit integers with the SplitMix64 finaliser."""
    mixed = np.array(keys, np.uint64, order="C")
    _mix_all(mixed.reshape(-1))
    return mixed


def text_key(text: str) -> np.uint64:
    """Hash text in the same way in every process."""
    return np.uint64(int.from_bytes(blake2b(text.encode(), digest_size=8).digest(), "little"))


def label_keys(dim: str, labels: np.ndarray) -> np.ndarray:
    """Give each label of a dimension a key that no change of dtype or resolution alters."""
    if labels.dtype.kind in "mM":
        bits = labels.astype(f"{labels.dtype.kind}8[ns]").view(np.uint64)
    elif labels.dtype.kind in "iu":
        bits = labels.astype(np.int64).view(np.uint64)
    elif labels.dtype.kind == "f":
        bits = labels.astype(np.float32).view(np.uint32).astype(np.uint64)
    else:
        bits = np.array([text_key(str(label)) for label in labels], dtype=np.uint64)
    return mix(mix(bits) ^ text_key(dim))


def uniform(keys: np.ndarray, count: int | None = None) -> np.ndarray:
    """Draw from the open interval (0, 1): one number per key, or ``count`` on a new last axis."""
    numbers = np.empty((np.size(keys), count or 1))
    _draw(np.require(keys, np.uint64, ("C", "W")).reshape(-1), numbers)
    return numbers.reshape(np.shape(keys) if count is None else (*np.shape(keys), count or 1))


def generator(key: np.ndarray) -> np.random.Generator:
    """Make a NumPy generator from a single key."""
    return np.random.default_rng(np.asarray(key).item())


@inline
def _mixed(key: np.uint64) -> np.uint64:
    key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return key ^ (key >> np.uint64(31))


@jit
def _mix_all(keys: np.ndarray) -> None:
    for i in range(keys.size):
        keys[i] = _mixed(keys[i])


@jit
def _draw(keys: np.ndarray, numbers: np.ndarray) -> None:
    for i in range(keys.size):
        state = keys[i]
        for j in range(numbers.shape[1]):
            state += _GOLDEN
            numbers[i, j] = (np.int64(_mixed(state) >> np.uint64(12)) + 0.5) / 2.0**52
