"""Joint Mirror through `pescrow run`, verification included: python -m tests.benchmarks.mirror_service"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.reference import REFERENCE

AUTHORS = {  # columns, then the authors' counts for max, product and kernel
    "hdmt_snp": (["p_exposure_mediator", "p_mediator_outcome"], (261, 261, 252)),
    "stareg_olfactory_bulb": (["p1", "p2"], (1022, 1064, 1065)),
    "glucose_3studies": (["p_dgi", "p_fusion", "p_sardinia"], (26, 67, 83)),
}


def run(data, columns, strategy, note):
    with tempfile.TemporaryDirectory() as folder:
        plan, out = Path(folder, "plan.toml"), Path(folder, "out")
        plan.write_text(f'procedure = "joint-mirror"\nalpha = 0.05\n[data]\np = {columns}\n')
        command = [sys.executable, "-m", "pescrow", "run", data, "--plan", plan, "--out", out]
        start = time.perf_counter()
        with subprocess.Popen([*command, "--strategy", strategy], stdout=subprocess.PIPE, text=True) as child:
            verdict = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        if status or not verdict.startswith("CERTIFIED"):
            sys.exit(f"{data.name} with {strategy} was not certified. {verdict}")
        found = len((out / "rejected.csv").read_text().splitlines()) - 1
    print(
        f"{data.stem} | {strategy} | {found} certified | {seconds:.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.1f} s CPU) | {usage.ru_maxrss * 1024 / 1e6:.0f} MB | {note}",
        flush=True,
    )


def simulate(path, rows, k):
    import numpy as np
    import pyarrow as pa
    from pyarrow import csv

    from tests.benchmarks.mirror_designs import replication

    p, _ = replication(np.random.default_rng(0), k, rows, signal=0.01, all_null=0.95, blocks=None)
    columns = {f"p{j + 1}": p[:, j] for j in range(k)}
    csv.write_csv(pa.table(columns), path)
    return list(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the two large tables")
    arguments = parser.parse_args()
    for name, (columns, counts) in AUTHORS.items():
        for strategy, count in zip(("max", "product", "kernel", "auto"), (*counts, counts[1]), strict=True):
            target = "; target 3 s, 400 MB; authors 65 s" * ((name, strategy) == ("hdmt_snp", "product"))
            run(REFERENCE / "data" / f"{name}.csv", columns, strategy, f"authors {count}{target}")
    for rows, k in () if arguments.quick else ((484_613, 2), (953_154, 8)):
        # A child's peak memory starts from its parent's, so the table is made in another process.
        with tempfile.TemporaryDirectory() as folder:
            data = Path(folder, f"{rows}x{k}.csv")
            with ProcessPoolExecutor(1) as pool:
                columns = pool.submit(simulate, data, rows, k).result()
            for strategy in ("product", "auto"):
                run(data, columns, strategy, "target 60 s, 2000 MB")


if __name__ == "__main__":
    main()
