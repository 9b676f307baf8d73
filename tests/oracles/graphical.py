"""Algorithm 1 of Bretz et al. 2009, in fractions."""


def rejections(p, weights, g, alpha):
    left, level = set(range(len(p))), [alpha * w for w in weights]
    g = {(i, k): g[i][k] for i in left for k in left}
    # The last rejectable hypothesis, not the strongest: the result must not depend on the order.
    while able := [i for i in sorted(left) if level[i] > 0 and p[i] <= level[i]]:
        j = able[-1]
        left.remove(j)
        new = {}
        for i in left:
            level[i] += level[j] * g[j, i]
            for k in left:
                loop = g[i, j] * g[j, i]
                new[i, k] = 0 if i == k or loop == 1 else (g[i, k] + g[i, j] * g[j, k]) / (1 - loop)
        g = new
    return set(range(len(p))) - left
