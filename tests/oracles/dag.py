"""Smoothed nested testing, straight from its definitions. Edges are a set of (parent, child)."""

from fractions import Fraction
from math import floor


def children(edges, v):
    return {b for a, b in edges if a == v}


def parents(edges, v):
    return {a for a, b in edges if b == v}


def members(edges, v, scope):
    if scope == "children":
        return {v} | children(edges, v)
    return {v}.union(*(members(edges, w, scope) for w in children(edges, v)))


def water(n, edges, rejected):
    leaves = [v for v in range(n) if v not in rejected and not children(edges, v)]
    g = [Fraction(1, len(leaves)) if v in leaves else Fraction(0) for v in range(n)]
    while movable := [v for v in range(n) if g[v] > 0 and parents(edges, v) - rejected]:
        v = movable[0]
        above = parents(edges, v) - rejected
        for w in above:
            g[w] += g[v] / len(above)
        g[v] = Fraction(0)
    return g


def meijer_goeman(p, edges, alpha):
    """For each rejected node, its round and threshold."""
    found, number = {}, 1
    while True:
        g = water(len(p), edges, set(found))
        new = {v: (number, alpha * g[v]) for v in range(len(p)) if g[v] > 0 and p[v] <= alpha * g[v]}
        if not new:
            return found
        found, number = found | new, number + 1


def fdx(p, edges, alpha, gamma):
    rejected = set(meijer_goeman(p, edges, alpha))
    for _ in range(floor(len(rejected) * gamma / (1 - gamma))):
        ready = [v for v in range(len(p)) if v not in rejected and parents(edges, v) <= rejected]
        if ready:
            rejected.add(min(ready, key=lambda v: p[v]))
    return rejected


def dagger(p, edges, alpha, reshaped):
    """For each rejected node, its depth and threshold."""
    nodes = range(len(p))

    def depth(v):
        return 1 + max((depth(u) for u in parents(edges, v)), default=0)

    def effective(v, own):
        if not children(edges, v):
            return Fraction(1)
        return own + sum(effective(w, own) / len(parents(edges, w)) for w in children(edges, v))

    def threshold(v, r, before):
        d, m = depth(v), effective(v, 1)
        share = alpha * effective(v, 0) / sum(not children(edges, u) for u in nodes)
        if not reshaped:
            return share * (m + r + before - 1) / m
        harmonic = sum(1 / (m + j) for j in range(d - 1, sum(depth(u) <= d for u in nodes)))
        return share * (r + before - d + 1) / (m * harmonic)

    found = {}
    for d in range(1, len(p) + 1):
        tested = [v for v in nodes if depth(v) == d and parents(edges, v) <= set(found)]
        for r in range(len(tested), 0, -1):
            levels = {v: threshold(v, r, len(found)) for v in tested}
            passed = {v: (d, levels[v]) for v in tested if p[v] <= levels[v]}
            if len(passed) >= r:
                found |= passed
                break
    return found
