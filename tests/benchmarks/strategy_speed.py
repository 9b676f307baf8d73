"""How long `auto` takes, by the clock and in CPU time: the median of a few runs after one to warm up."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pescrow
from pescrow.simulation import scenarios

PLAN = pescrow.Plan.from_dict({"procedure": "ifwer", "alpha": 0.2})


def timed(label, run, runs, beside):
    times = []
    for _ in range(1 + (1 if "--quick" in sys.argv else runs)):
        start = np.array([time.perf_counter(), time.process_time()])
        run()
        times.append(np.array([time.perf_counter(), time.process_time()]) - start)
    wall, cpu = np.median(times[1:], axis=0)
    print(f"{label:58} {wall:.3f} s, CPU {cpu:.3f} s   {beside}", flush=True)


def rehearsal(sample):
    return lambda: pescrow.rehearse(
        PLAN, sample.p, covariates=sample.covariates or None, coordinates=sample.coordinates
    )


def served(sample):
    with tempfile.TemporaryDirectory() as folder:
        pescrow.run(
            sample.p,
            PLAN.with_data(coordinates=["x", "y"]),
            Path(folder) / "out",
            coordinates=sample.coordinates,
        )


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    large = scenarios.disc(rng, 3, side=182)
    timed("30 x 30, rehearse", rehearsal(scenarios.disc(rng, 3)), 9, "target 0.1 s, authors 0.33 s")
    timed("182 x 182, rehearse", rehearsal(large), 3, "")
    timed("a million with a covariate, rehearse", rehearsal(scenarios.covariate(rng, 3, n=10**6)), 1, "")
    timed(
        "182 x 182, service from start to verified bundle",
        lambda: served(large),
        3,
        "target 1.4 s, authors 13.7 s",
    )
