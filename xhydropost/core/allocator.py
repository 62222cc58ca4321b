"""Letting a kernel reuse its temporary arrays' memory on a cluster's worker.

Dask starts workers with ``MALLOC_TRIM_THRESHOLD_`` set, so that glibc returns freed memory at once.
Each array over 128 kB then costs fresh pages, which slows our kernels by a third or more.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

# The names of the settings in the environment, with mallopt's number for each and our value.
_SETTINGS = {"MALLOC_TRIM_THRESHOLD_": (-1, 2**26), "MALLOC_MMAP_THRESHOLD_": (-3, 2**25)}
_GLIBC_DEFAULT = 2**17


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Keep freed memory while inside. Afterwards return it, and put the settings back."""
    given = {name: os.environ.get(name, "") for name in _SETTINGS}
    if not given["MALLOC_TRIM_THRESHOLD_"].isdigit() or platform.libc_ver()[0] != "glibc":
        yield
        return
    glibc = ctypes.CDLL(None)
    for number, value in _SETTINGS.values():
        glibc.mallopt(number, value)
    try:
        yield
    finally:
        for name, (number, _) in _SETTINGS.items():
            glibc.mallopt(number, int(given[name]) if given[name].isdigit() else _GLIBC_DEFAULT)
        glibc.malloc_trim(ctypes.c_size_t(0))
