"""The i-FWER paper transcribed plainly: equations 2 and 7 to 10, Remark 2, and Algorithms 1 and 2."""

from fractions import Fraction
from math import comb


def bit(p, p_l, p_u):
    """h(P), or 0 for a p-value that is never masked."""
    return 1 if p < p_l else -1 if p >= p_u else 0


def masked_value(p, p_l, p_u, railway):
    if bit(p, p_l, p_u) != -1:
        return p
    return p_l / (1 - p_u) * (p - p_u if railway else 1 - p)


def estimate(negatives, t, k):
    return 1 - sum(comb(negatives + i, i) * (1 - t) ** (negatives + 1) * t**i for i in range(k))


def run(p, order, alpha, p_l, p_u, k, draws=None):
    """The rejected and the unmasked, for an analyst who goes through `order`. `draws` gives Algorithm 2."""
    t = p_l / (p_l + 1 - p_u)
    h = [bit(value, p_l, p_u) for value in p]
    candidates = {i for i in range(len(p)) if h[i] != 0}
    queue, unmasked = [i for i in order if i in candidates], []
    while True:
        negatives = [i for i in candidates if h[i] == -1]
        fwer = estimate(len(negatives), t, k)
        if fwer <= alpha:
            break
        unmasked.append(queue.pop(0))
        candidates.remove(unmasked[-1])
    rejected = {i for i in candidates if h[i] == 1}
    if draws is not None and not unmasked:
        # u < 1 - (1 - alpha + fwer)^(1/m), with both sides raised to the power m
        rejected |= {i for i in negatives if (1 - Fraction(draws[i])) ** len(negatives) > 1 - alpha + fwer}
    return rejected, unmasked
