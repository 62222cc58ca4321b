"""Measuring time, in a way that holds up on a busy machine, and memory."""

import resource
import sys
import time
from collections.abc import Callable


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
    usage = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return usage / (1e9 if sys.platform == "darwin" else 1e6)
