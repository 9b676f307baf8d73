"""Joint Mirror plans for tests and benchmarks."""

from pescrow import Plan

GENERAL = "alpha_m = 0.125\nlambda = 0.25\nnu = 0.875"  # zeta is 5


def mirror_plan(q, table="", data=""):
    return Plan.from_toml(f'procedure = "joint-mirror"\nalpha = {q}\n[joint-mirror]\n{table}\n[data]\n{data}')
