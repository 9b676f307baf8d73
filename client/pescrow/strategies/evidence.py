"""What a view says about each hypothesis's z-score, whatever the mask.

Densities are those of the p-value, so a uniform null has density 1. A masked value g came either from
p = g, with density f(g), or from its mirror image, with density zeta f(mirror(g)); zeta is the Jacobian.
"""

import numpy as np
from scipy.special import ndtri

from pescrow.procedures.arrays import Floats
from pescrow.procedures.masks import Mask

Z_LIMIT = 8.2  # about 1e-16: p = 0 and p = 1 count as very strong evidence, not as infinite


def z_of(p: Floats) -> Floats:
    z: Floats = np.clip(-ndtri(p), -Z_LIMIT, Z_LIMIT)
    return z


def mirror_z(mask: Mask, g: Floats) -> Floats:
    """The z-score behind `g`, were it on the mirror side."""
    return z_of(mask.mirror(g))


def log_density(z: Floats, mean: Floats | float) -> Floats:
    """Of the one-sided p-value of N(mean, 1), at the point whose z-score is `z`."""
    return np.asarray(mean * z - np.square(mean) / 2)
