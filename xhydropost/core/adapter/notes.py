"""Files in which tasks leave their results, for later tasks or for a later run."""

import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import fsspec
import numpy as np

Results = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Notes:
    """A folder with a file for each task's data, and an empty one to say that they are whole."""

    files: fsspec.FSMap

    def finished(self) -> Callable[[Any], bool]:
        """List the folder once, and give a test of whether a task had finished by then."""
        self.files.fs.invalidate_cache()
        names = set(self.files)
        return lambda key: _name(key, "done") in names

    def finish(self, key: Any, data: bytes | None = None) -> None:
        """Note that a task has finished, and what it leaves."""
        if data is not None:
            self.files[_name(key, "data")] = data
        self.files[_name(key, "done")] = b""

    def keep(self, key: Any, call: Callable[..., Results], *blocks: np.ndarray) -> Results:
        """Run a job's task, and leave its results for `recall`."""
        results, file = call(*blocks), io.BytesIO()
        np.savez(file, **dict[str, Any](results))
        self.finish(key, file.getvalue())
        return results

    def recall(self, key: Any) -> Results:
        """Read the results that a job's task left."""
        return dict(np.load(io.BytesIO(self.files[_name(key, "data")])))

    def read(self, keys: list[Any], starts: list[int], ends: list[int]) -> list[bytes]:
        """Read a range of bytes from what each of some tasks left."""
        paths = [f"{self.files.root}/{_name(key, 'data')}" for key in keys]
        return self.files.fs.cat_ranges(paths, starts, ends, on_error="raise")


def _name(key: Any, suffix: str) -> str:
    return f"{'-'.join(map(str, key))}.{suffix}"
