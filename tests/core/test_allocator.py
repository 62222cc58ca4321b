import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import resource
import numpy as np
from xhydropost.core.allocator import reusing_memory

def fresh_pages():
    before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
    for _ in range(100):
        np.ones(100_000)
    return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

with reusing_memory():
    inside = fresh_pages()
print(inside, fresh_pages())
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="the setting is glibc's")
def test_a_workers_memory_is_reused_inside_and_returned_outside():
    environment = {**os.environ, "MALLOC_TRIM_THRESHOLD_": "65536"}
    printed = subprocess.check_output(
        [sys.executable, "-c", SCRIPT], env=environment, cwd=Path(__file__).parents[2]
    )
    inside, outside = map(int, printed.split())
    assert 10 * inside < outside
