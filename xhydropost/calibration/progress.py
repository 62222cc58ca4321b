"""A progress bar for calibrations that take long enough to need one."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

_PATIENCE = 2.0  # seconds before a bar appears of its own accord
_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"


class Progress:
    """One bar over all the catchments of a call, or if asked, one for each in a dask task.

    It is text, which terminals and Jupyter both show without any extension.
    """

    def __init__(self, label: str, wanted: bool | None) -> None:
        self._label, self._wanted = label, wanted
        self._bar: Any = None

    @contextmanager
    def shared(self, searches: int) -> Iterator[None]:
        """Let the searches that are run inside this context advance one bar."""
        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        with self._open(searches, watched) as self._bar:
            try:
                yield
            finally:
                self._bar = None

    @contextmanager
    def search(self) -> Iterator[Callable[[float, int], None]]:
        """Give the function that one search reports its share done, and its runs, to."""
        bar = self._open(1, by_default=False) if self._bar is None else self._bar
        before = bar.n

        def report(share: float, runs: int) -> None:
            if bar.disable:
                return
            bar.set_postfix_str(f"{runs:,} runs", refresh=False)
            bar.update(max(before + share - bar.n, 0))

        try:
            yield report
        finally:
            bar.update(before + 1 - bar.n)
            if bar is not self._bar:
                bar.close()

    def _open(self, total: int, by_default: bool) -> Any:
        return tqdm(
            total=total,
            desc=self._label,
            disable=not (by_default if self._wanted is None else self._wanted),
            delay=0.0 if self._wanted else _PATIENCE,
            bar_format=_FORMAT,
            miniters=0,
        )
