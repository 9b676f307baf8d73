"""Deng, He and Zhang (2023), transcribed with plain loops. The rule uses exact fractions."""

import math
from fractions import Fraction

HALF = Fraction(1, 2)


def side(row, a=HALF, low=HALF, high=1):
    """ "R" on the rejection side, "A" on a mirror side, and None for a row that is never masked."""
    row = [Fraction(p) for p in row]
    if all(p < a for p in row):
        return "R"
    for k, p in enumerate(row):
        if low <= p <= high and all(other < a for j, other in enumerate(row) if j != k):
            return "A"
    return None


def signed_side(row):
    """The side of a row of z-values, and the sign that a discovery would have."""
    for sign in (1, -1):
        if all(sign * z > 0 for z in row):
            return "R", sign
    for sign in (1, -1):
        for k in range(len(row)):
            if all((-z if j == k else z) * sign > 0 for j, z in enumerate(row)):
                return "A", 0
    return None, 0


def stops(sides, masked, q, zeta):
    controls = sum(sides[i] == "A" for i in masked)
    discoveries = sum(sides[i] == "R" for i in masked)
    return discoveries == 0 or Fraction(1 + controls) / (zeta * discoveries) <= q


def run(sides, choose, q, zeta=1):
    """Algorithm 1. Returns the rejected rows, and the unmasked ones in order."""
    masked, unmasked = [i for i, s in enumerate(sides) if s], []
    while not stops(sides, masked, q, zeta):
        unmasked.append(choose(masked, unmasked))
        masked.remove(unmasked[-1])
    return {i for i in masked if sides[i] == "R"}, unmasked


BELOW = {
    "max": lambda s, t: max(s) < max(t),
    "product": lambda s, t: s != t and all(x <= y for x, y in zip(s, t, strict=True)),
    "kernel": lambda s, t: False,
}


def inverse_bandwidth(points):
    """The inverse of Silverman's matrix, by Gauss-Jordan elimination."""
    m, k = len(points), len(points[0])
    mean = [sum(point[i] for point in points) / m for i in range(k)]
    factor = (4 / (m * (k + 2))) ** (2 / (k + 4)) / (m - 1)
    rows = [
        [factor * sum((p[i] - mean[i]) * (p[j] - mean[j]) for p in points) for j in range(k)]
        + [float(i == j) for j in range(k)]
        for i in range(k)
    ]
    for i in range(k):
        rows[i] = [x / rows[i][i] for x in rows[i]]
        for j in range(k):
            if j != i:
                rows[j] = [x - rows[j][i] * y for x, y in zip(rows[j], rows[i], strict=True)]
    return [row[k:] for row in rows]


def estimate(i, g, sides, unmasked, inverse):
    """Equation 14."""
    above = below = 0.0
    for j in unmasked:
        d = [x - y for x, y in zip(g[i], g[j], strict=True)]
        weight = math.exp(-sum(x * inverse[r][c] * y for r, x in enumerate(d) for c, y in enumerate(d)) / 2)
        above += weight * (sides[j] == "R")
        below += weight
    return above / below


def choices(order, g, sides, masked, unmasked, cube):
    """The rows that Algorithm 2 may unmask next: more than one only where estimates tie."""
    largest = max(max(g[i]) for i in masked)
    if largest >= cube:
        return [i for i in masked if max(g[i]) == largest]
    maximal = [i for i in masked if not any(BELOW[order](g[i], g[j]) for j in masked)]
    if not unmasked:
        return maximal
    inverse = inverse_bandwidth([point for point, s in zip(g, sides, strict=True) if s])
    chance = {i: estimate(i, g, sides, unmasked, inverse) for i in maximal}
    return [i for i in maximal if chance[i] <= min(chance.values()) + 1e-9]
