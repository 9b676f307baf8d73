"""Made-up studies whose truth is known. A scenario takes a generator and an effect, and gives a Sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy.special import ndtr

from pescrow.errors import InvalidRequest


@dataclass(frozen=True, eq=False)
class Sample:
    p: ArrayLike  # (n,) or (n, K)
    non_null: ArrayLike  # (n,) booleans; with K columns, true where no column is null
    covariates: Mapping[str, ArrayLike] = field(default_factory=dict)
    coordinates: ArrayLike | None = None
    edges: Sequence[Sequence[object]] | None = None  # of ids, or without ids of indices
    ids: ArrayLike | None = None
    z: ArrayLike | None = None  # for a plan that reads z-values
    sign: ArrayLike | None = None  # of each non-null's effects, for a plan that reports signs; default +1


Scenario = Callable[..., Sample]


def z_tests(
    rng: Generator, non_null: ArrayLike, effect: ArrayLike, null_mean: float = 0.0, **side: Any
) -> Sample:
    """Independent one-sided z-tests, with mean `effect` where `non_null` is true."""
    truth = np.asarray(non_null, dtype=bool)
    z = rng.normal(np.where(truth, effect, null_mean))
    return Sample(ndtr(-z), truth.reshape(len(truth), -1).all(axis=1), z=z, **side)


def _grid(side: int) -> np.ndarray:
    return np.indices((side, side)).reshape(2, -1).T + 1.0


def disc(
    rng: Generator, effect: float, *, side: int = 30, squared_radius: float = 5, null_mean: float = 0
) -> Sample:
    """A disc of 21 non-nulls amid a square grid (Duan, Ramdas and Wasserman 2020, section 3.2)."""
    points = _grid(side)
    inside = np.square(points - side // 2).sum(axis=1) <= squared_radius
    return z_tests(rng, inside, effect, null_mean, coordinates=points)


def scattered(
    rng: Generator, effect: float, *, side: int = 30, non_nulls: int = 21, null_mean: float = 0
) -> Sample:
    """The same grid with its non-nulls anywhere, so that the coordinates say nothing."""
    return z_tests(rng, rng.permutation(side**2) < non_nulls, effect, null_mean, coordinates=_grid(side))


def tree(rng: Generator, effect: float, *, null_mean: float = 0) -> Sample:
    """801 nodes in five levels, with 7 non-nulls on one branch (the same paper, section 3.3)."""
    edges = [(max(0, (child - 18) // 3), child) for child in range(1, 801)]
    return z_tests(rng, np.isin(np.arange(801), [0, 1, 21, 22, 81, 82, 83]), effect, null_mean, edges=edges)


def covariate(
    rng: Generator, effect: float, *, n: int = 2000, share: float = 0.03, null_mean: float = 0
) -> Sample:
    """Non-nulls grow common as a covariate x rises."""
    x = rng.uniform(size=n)
    return z_tests(rng, rng.uniform(size=n) < 6 * share * x**5, effect, null_mean, covariates={"x": x})


def plain(
    rng: Generator, effect: float, *, n: int = 1000, non_nulls: int = 20, ids: Sequence[str] | None = None
) -> Sample:
    """No side information. The first `non_nulls` are non-null. A graphical plan needs `ids`."""
    return z_tests(rng, np.arange(n if ids is None else len(ids)) < non_nulls, effect, ids=ids)


def replication(
    rng: Generator,
    effect: float,
    *,
    n: int = 2000,
    studies: int = 2,
    share: float = 0.05,
    partial: float = 0.1,
) -> Sample:
    """For Joint Mirror: `share` of the rows are non-null in every study, and `partial` in all but one."""
    kind = rng.uniform(size=n)
    signal = np.repeat((kind < share + partial)[:, None], studies, axis=1)
    short = np.flatnonzero((kind >= share) & (kind < share + partial))
    signal[short, rng.integers(studies, size=len(short))] = False
    return z_tests(rng, signal, effect)


def dag(rng: Generator, effect: float, *, layers: int = 4, width: int = 50, share: float = 0.1) -> Sample:
    """Layers in which each node has two parents. `share` of the leaves are non-null, with their ancestors."""
    if layers < 2 or width < 2:
        raise InvalidRequest("The dag scenario needs at least 2 layers and a width of at least 2.")
    non_null = np.zeros(layers * width, bool)
    non_null[-width:] = rng.uniform(size=width) < share
    edges = []
    for child in range(layers * width - 1, width - 1, -1):
        parents = (child // width - 1) * width + rng.choice(width, 2, replace=False)
        non_null[parents] |= non_null[child]
        edges += [(int(parent), child) for parent in parents]
    return z_tests(rng, non_null, effect, edges=edges)


SCENARIOS: dict[str, Scenario] = {
    scenario.__name__: scenario for scenario in (disc, scattered, tree, covariate, plain, replication, dag)
}
DEFAULTS = {"ifwer": "disc", "joint-mirror": "replication", "dag": "dag"}  # by procedure; otherwise plain
