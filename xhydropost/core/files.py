"""Writing files so that a failure never leaves half of one in place of a good one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from xhydropost.core.errors import InputError

# Any of these files makes a folder a Zarr group.
ZARR_MARKERS = ("zarr.json", ".zgroup", ".zmetadata")


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path for a file, and move it to ``path`` once it is whole."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Choose another name.")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=target.parent) as folder:
        scratch = Path(folder, target.name)
        yield scratch
        scratch.replace(target)
