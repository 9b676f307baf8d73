"""Simulated studies for Joint Mirror. Each design returns values, and which of them are non-null."""

import numpy as np
from scipy import special

MEDIATION = {  # Table S1: the shares of states 00, 01, 10 and 11
    "GNull": (1, 0, 0, 0),
    "SNull": (0.9, 0.05, 0.05, 0),
    "DNull": (0.6, 0.2, 0.2, 0),
    "SAlter": (0.88, 0.05, 0.05, 0.02),
    "DAlter": (0.4, 0.2, 0.2, 0.2),
}


def two_sided(z):
    return 2 * special.ndtr(-np.abs(z))


def mediation(rng, shares, rows=5000, subjects=250):
    """Section SIV, with no intercepts. Both t statistics are drawn from their exact joint law."""
    state = np.repeat(np.arange(4), np.rint(np.array(shares) * rows).astype(int))
    active = np.column_stack([state >= 2, state % 2 == 1])
    exposed = rng.binomial(subjects, 0.2)
    residual = rng.chisquare(subjects - 1, rows)  # of the marker, given the exposure
    first = (0.5 * active[:, 0] * np.sqrt(exposed) + rng.normal(size=rows)) / np.sqrt(
        residual / (subjects - 1)
    )
    second = (0.75 * active[:, 1] * np.sqrt(residual) + rng.normal(size=rows)) / np.sqrt(
        rng.chisquare(subjects - 2, rows) / (subjects - 2)
    )
    t = np.column_stack([first, second])
    return 2 * special.stdtr([subjects - 1, subjects - 2], -np.abs(t)), active


def replication(rng, k, rows=10_000, signal=0.03, all_null=0.8, w0=1.0, blocks=100):
    """Section 4.2. With `blocks=None` the rows are independent."""
    kind = rng.choice(3, rows, p=[all_null, 1 - all_null - signal, signal])
    state = np.choose(kind, [0, rng.integers(1, 2**k - 1, rows), 2**k - 1])
    active = (state[:, None] >> np.arange(k)) % 2 == 1
    strength = 2 - w0 - 2 * np.arange(1, k + 1) * (1 - w0) / k
    noise = rng.normal(size=(rows, k))
    if blocks:
        noise = np.sqrt(0.5) * (noise + rng.normal(size=(blocks, k))[np.arange(rows) * blocks // rows])
    return two_sided(active * rng.choice([-5, -4, -3, 3, 4, 5], (rows, k)) * strength + noise), active


def with_covariate(rng, k, rows=5000):
    """Shared signals gather where the covariate, which is returned third, is large."""
    x = rng.random(rows)
    active = (rng.random(rows) < 0.5 * x**6)[:, None] | (rng.random((rows, k)) < (0.05 if k > 1 else 0))
    return two_sided(2.5 * active + rng.normal(size=(rows, k))), active, x


def directional(rng, k, rows=3000):
    """z-values, and each row's true sign. The nulls are the hardest: one study is at zero or opposed."""
    kind = rng.choice(4, rows, p=[0.6, 0.2, 0.02, 0.18])
    means = 3.0 * (kind > 0)[:, None] * np.ones(k)
    means[np.arange(rows), rng.integers(k, size=rows)] *= np.choose(kind, [0, 0, -0.5, 1])
    sign = rng.choice([-1, 1], rows)
    return means * sign[:, None] + rng.normal(size=(rows, k)), sign * (kind == 3)
