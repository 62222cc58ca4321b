"""Run the benchmarks named, or all of them, each in a process of its own."""

import subprocess
import sys
import time
from pathlib import Path

scripts = sorted(Path(__file__).parent.glob("[a-z]*.py"))
failed = []
for name in sys.argv[1:] or [path.stem for path in scripts if "__main__" in path.read_text()]:
    print(f"\n== {name}", flush=True)
    start = time.perf_counter()
    if subprocess.run([sys.executable, "-u", "-m", f"benchmarks.{name}"]).returncode:
        failed.append(name)
    print(f"({time.perf_counter() - start:.0f} s)")
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
