"""Writing files so that a failure never leaves half of one in place of a good one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xhydropost.core.errors import InputError

ZARR_MARKERS = ("zarr.json", ".zgroup")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path for a file or Zarr store, and move it to ``path`` once it is whole."""
    target = Path(path)
    occupied = target.is_dir() and any(target.iterdir())
    if occupied and not any((target / marker).exists() for marker in ZARR_MARKERS):
        raise InputError(f"{target} is a folder with other files in it. Choose another name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
        scratch, previous = Path(folder, target.name), Path(folder, f"{target.name}.previous")
        yield scratch
        try:
            if target.is_dir():  # a folder cannot be replaced in one step
                target.rename(previous)
            scratch.replace(target)
        except BaseException:
            if previous.exists():
                previous.rename(target)
            raise
