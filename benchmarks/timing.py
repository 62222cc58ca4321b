"""Measuring time, in a way that holds up on a busy machine, and memory."""

import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path


def cpu_seconds(contenders: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    """Give each contender's least processor time. They take turns, after one warm-up call each."""
    best = dict.fromkeys(contenders, float("inf"))
    for work in contenders.values():
        work()
    for _ in range(repeats):
        for name, work in contenders.items():
            start = time.process_time()
            work()
            best[name] = min(best[name], time.process_time() - start)
    return best


def peak_gigabytes() -> float:
    """Give this process's highest resident memory so far."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    # On Linux that figure starts from the parent's.
    status = Path("/proc/self/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
