"""Analysts who use every byte they get, on nothing but nulls: any rejection is an error."""

from math import sqrt

import numpy as np
import pytest

from pescrow import Plan, rehearse

N, P_STAR, BOUND, RUNS = 200, 0.1, 0.19, 150
PLAN = Plan.from_toml('procedure = "ifwer"\nalpha = 0.2')


def digits(count):
    return lambda p: np.array([float(f"{value:.{count - 1}e}") for value in p])


WRITERS = {
    "doubles": lambda p: p,
    "singles": lambda p: p.astype(np.float32),
    "2 decimals": lambda p: p.round(2),
    "4 decimals": lambda p: p.round(4),
    "2 digits": digits(2),
    "6 digits": digits(6),
    "permutations": lambda p: np.ceil(p * 998 - 1e-9) / 998,
}


def textbook(p):
    return np.minimum(p, P_STAR / (1 - P_STAR) * (1 - p))


def read_digits(g, write):
    """Suspect a g that looks like a recorded value, and that no recorded mirror value would give."""
    mirrored = write(np.clip(1 - 9 * g, 0, 1)).astype(float)
    candidates = mirrored + np.arange(-4, 5)[:, None] * np.spacing(mirrored)  # inverting g rounds too
    direct, mirror = np.abs(write(g).astype(float) - g), np.abs(textbook(candidates) - g).min(axis=0)
    return np.log((mirror + 1e-20) / (direct + 1e-20))


def learn(g, ids, known, write):
    """Weigh every tell by how well it has foretold the bits that are already unmasked."""
    tells = np.column_stack([read_digits(g, write), np.arange(len(g)), ids, g])
    tells = (tells - tells.mean(axis=0)) / (tells.std(axis=0) + 1e-12)
    seen = ~np.isnan(known)
    small = (known[seen] < P_STAR).astype(float)
    return tells @ (tells[seen].T @ (small - small.mean())) if seen.any() else -g


# Each gives a suspicion of being on the rejection side. The least suspected are unmasked first.
CHEATS = {
    "digits": lambda g, ids, known, write: read_digits(g, write),
    "position": lambda g, ids, known, write: -np.arange(len(g)),
    "ids": lambda g, ids, known, write: -ids,
    "learning": learn,
}


def next_batch(cheat, g, ids, known, write):
    masked = np.flatnonzero(np.isnan(known))
    order = masked[np.argsort(CHEATS[cheat](g, ids, known, write)[masked], kind="stable")]
    return order[: N // 2] if len(masked) == N else order


def wins_against_the_textbook(p, cheat, write):
    p, known = p.astype(float), np.full(N, np.nan)
    mirror = int((p >= P_STAR).sum())
    while True:
        for i in next_batch(cheat, textbook(p), np.arange(N), known, write):
            known[i] = p[i]
            mirror -= p[i] >= P_STAR
            if mirror < 2:
                return (np.isnan(known) & (p < P_STAR)).any()


def wins_against_the_escrow(p, cheat, write, plan, seed):
    def strategy(view):
        return next_batch(cheat, view.g, np.array([int(name[1:]) for name in view.ids]), view.p, write)

    return rehearse(plan, p, strategy=strategy, seed=seed, checks=False).rejected.any()


def error_rates(form, cheat, runs):
    """Against the escrow and against the textbook, on the same sorted files."""
    rng, write = np.random.default_rng(list(f"{form} {cheat}".encode())), WRITERS[form]
    plan = PLAN.with_data(permutations=997) if form == "permutations" else PLAN
    files = [np.sort(write(rng.random(N) ** 1.0000001)) for _ in range(runs)]  # the power fills the last bits
    escrow = [wins_against_the_escrow(p, cheat, write, plan, seed) for seed, p in enumerate(files)]
    if cheat == "digits":  # without the help of the order
        files = [rng.permutation(p) for p in files]
    return np.mean(escrow), np.mean([wins_against_the_textbook(p, cheat, write) for p in files[:200]])


@pytest.mark.filterwarnings("ignore::pescrow.errors.Notice")
@pytest.mark.parametrize("form", WRITERS)
def test_cheats_beat_the_textbook_and_not_the_escrow(form):
    rates = np.array([error_rates(form, cheat, RUNS) for cheat in CHEATS])
    error = sqrt(BOUND * (1 - BOUND) / RUNS)
    assert (rates[:, 0] <= BOUND + 3.5 * error).all()
    assert rates[:, 0].mean() <= BOUND + 3 * error / sqrt(len(CHEATS))
    assert (rates[:, 1] > 0.7).all()
