"""Every benchmark, each in a process of its own: `python -m tests.benchmarks [--quick]`.

Those that read the clock on the wall run first, one at a time. The rest only count, measure CPU time or wait
on a throttled link, so they share the cores. Each one's output is printed when it ends.
"""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter

# The longest come first, so that no core stands idle at the end.
SHARING = [
    "faults",
    "ifwer_power",
    "validity",
    "mirror_power",
    "false_refusals",
    "slow_link",
    "drafted_plans",
    "reuse",
    "dag_simulations",
    "cells",
    "cheating",
    "declared_tests",
    "trials",
    "masked_reuse",
    "dag_counts",
    "warning",
]


def passes(name):
    start = perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", f"tests.benchmarks.{name}", *sys.argv[1:]],
        env={"OPENBLAS_NUM_THREADS": "1"} | dict(os.environ),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    print(f"\n== {name} ({perf_counter() - start:.0f} s)\n{done.stdout}", end="", flush=True)
    return done.returncode == 0


# A module that does not know the flag only serves the others.
modules = sorted(Path(__file__).parent.glob("[!_]*.py"))
alone = [path.stem for path in modules if '"--quick"' in path.read_text() and path.stem not in SHARING]
passed = {name: passes(name) for name in alone}
with ThreadPoolExecutor(os.cpu_count()) as pool:
    passed |= zip(SHARING, pool.map(passes, SHARING), strict=True)
failed = [name for name, well in passed.items() if not well]
sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
