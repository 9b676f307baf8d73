"""Analysts who use every byte of the view. Each beats the masking as printed, and none beats the escrow.

Every row is null in its first study and a clear signal in the second, so any discovery is false.
"""

from fractions import Fraction

import numpy as np
import pytest
from scipy.special import ndtr

from pescrow import rehearse
from pescrow.procedures.masks import coarsen
from tests.mirror_plans import mirror_plan
from tests.oracles import joint_mirror as oracle

pytestmark = pytest.mark.filterwarnings("ignore::pescrow.errors.Notice")
Q, ROWS, RUNS = Fraction(1, 5), 200, 100
MASKS = {"standard": ("", 0.5), "general": ("alpha_m = 0.25", 0.25)}
FORMATS = {
    "doubles": lambda p: p,
    "singles": lambda p: p.astype(np.float32),
    "four decimals": lambda p: np.round(p, 4),
    "two decimals": lambda p: np.round(p, 2),
    "six digits": lambda p: np.char.mod("%.6g", p).astype(float),
}


def nulls(rng):
    return np.column_stack([ndtr(rng.normal(size=ROWS)), rng.uniform(0.01, 0.2, ROWS)])


def textbook_g(p, a):
    return np.where(p < a, p, (1 - p) / ((1 - a) / a))


def digit_suspicion(g, a, write, release):
    """Higher where g could have come from a written value on the mirror side, and not from itself."""
    direct = release(write(g).astype(float)) == g
    mirrored = release(textbook_g(write(1 - g * ((1 - a) / a)).astype(float), a)) == g
    return mirrored.astype(int) - direct


def beats_the_textbook(p, a, suspicion):
    sides = [oracle.side(row, a, a) for row in p.tolist()]
    order = iter(np.argsort(-suspicion, kind="stable").tolist())
    return bool(oracle.run(sides, lambda *_: next(order), Q, Fraction((1 - a) / a))[0])


def check_the_escrow_holds(table, a, tables, suspect):
    """The error rate holds and, which is sharper, the suspicion says nothing of the hidden side."""
    wins, suspicions, mirrored = 0, [], []
    for seed, p in enumerate(tables):
        seen = []

        def cheat(view, seen=seen):
            seen.append(suspect(view))
            order = np.argsort(-seen[0], kind="stable")
            return order[view.masked[order]]

        result = rehearse(mirror_plan(0.2, table), p, strategy=cheat, seed=seed, checks=False)
        wins += result.rejected.any()
        suspicions.append(seen[0][result.position])
        mirrored.append(result.p[:, 0] >= a)
    assert wins / RUNS <= Q + 3 * (0.16 / RUNS) ** 0.5
    x, y = np.concatenate(suspicions), np.concatenate(mirrored)
    assert abs(np.mean((x - x.mean()) * (y - y.mean()))) <= 4 * x.std() * y.std() / len(x) ** 0.5


@pytest.mark.parametrize("mask", MASKS)
@pytest.mark.parametrize("form", FORMATS)
def test_reading_the_digits_of_g(mask, form):
    (table, a), write, rng = MASKS[mask], FORMATS[form], np.random.default_rng(1)
    tables = [write(nulls(rng)) for _ in range(RUNS)]
    wins = [
        beats_the_textbook(p, a, digit_suspicion(textbook_g(p[:, 0], a), a, write, lambda g: g))
        for p in (p.astype(float) for p in tables[:20])
    ]
    assert sum(wins) >= 18
    check_the_escrow_holds(table, a, tables, lambda view: digit_suspicion(view.g[:, 0], a, write, coarsen))


@pytest.mark.parametrize(
    "suspect",
    [lambda view: np.arange(len(view)), lambda view: np.array([int(name[1:]) for name in view.ids])],
    ids=["position", "made-up id"],
)
def test_reading_the_order_of_a_sorted_file(suspect):
    rng = np.random.default_rng(2)
    tables = [np.sort(nulls(rng), axis=0) for _ in range(RUNS)]
    assert all(beats_the_textbook(p, 0.5, np.arange(ROWS)) for p in tables[:20])
    check_the_escrow_holds("", 0.5, tables, suspect)
