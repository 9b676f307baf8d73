"""A directed acyclic graph on positions. Nothing here recurses, and nothing is n by n."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from pescrow.errors import DataError, LimitExceeded
from pescrow.procedures.arrays import Bools, Ints, Texts
from pescrow.text import quoted

MOST_MEMBERS = 30_000_000  # of all the nodes' sets together
_MOST_MERGED = 300_000_000
_SHOWN = 12


class Neighbours:
    """For each node, the far ends of its edges."""

    def __init__(self, n: int, near: Ints, far: Ints) -> None:
        self.counts = np.bincount(near, minlength=n)
        self._far: list[int] = far[np.argsort(near, kind="stable")].tolist()
        self._starts: list[int] = [0, *np.cumsum(self.counts).tolist()]

    def of(self, node: int) -> list[int]:
        return self._far[self._starts[node] : self._starts[node + 1]]


class Dag:
    def __init__(self, n: int, pairs: Ints, names: Texts | None = None) -> None:
        """`pairs` are tidy (parent, child) positions. `names` serve to report a cycle."""
        self.n, self.pairs = n, pairs
        self.children = Neighbours(n, pairs[:, 0], pairs[:, 1])
        self.in_degree = np.bincount(pairs[:, 1], minlength=n)
        self.leaf: Bools = self.children.counts == 0
        self.forest = bool(self.in_degree.max(initial=0) <= 1)
        self.roots: list[int] = np.flatnonzero(self.in_degree == 0).tolist()

        waiting, depth, order = self.in_degree.tolist(), [1] * n, list(self.roots)
        for node in order:
            below = depth[node] + 1
            for child in self.children.of(node):
                waiting[child] -= 1
                if not waiting[child]:
                    depth[child] = below
                    order.append(child)
        if len(order) < n:
            raise DataError(f"The edges form a cycle: {self._cycle(waiting, names)}. Remove one of them.")
        self.order = np.array(order, np.int64)  # by depth, so parents come first
        self.depth = np.array(depth, np.int64)  # the nodes on the longest path from a root

    @cached_property
    def parents(self) -> Neighbours:
        return Neighbours(self.n, self.pairs[:, 1], self.pairs[:, 0])

    def upward(self) -> Iterator[tuple[int, int]]:
        """The edges as (parent, child), each after every edge below its child."""
        pairs = self.pairs[np.argsort(-self.depth[self.pairs[:, 0]], kind="stable")]
        for start in range(0, len(pairs), 1 << 16):
            yield from zip(*pairs[start : start + (1 << 16)].T.tolist(), strict=True)

    def sets(self, scope: str) -> tuple[Ints, Ints]:
        """The size of each node's set, and the members of all the sets end to end, each set sorted."""
        if scope == "children":
            sizes = self.children.counts + 1
            members = np.insert(self.pairs[:, 1], np.cumsum(sizes - 1), np.arange(self.n))
        else:
            sets = self._descendants()
            sizes = np.fromiter(map(len, sets), np.int64, self.n)
            members = np.fromiter(chain.from_iterable(sets), np.int64, int(sizes.sum()))
        members |= np.repeat(np.arange(self.n) << 32, sizes)
        members.sort()
        members &= 0xFFFFFFFF
        return sizes, members

    def _descendants(self) -> list[tuple[int, ...]]:
        sets: list[tuple[int, ...]] = [(node,) for node in range(self.n)]
        held = merged = 0
        for node in self.order[~self.leaf[self.order]][::-1].tolist():
            found = {node}
            for child in self.children.of(node):
                found.update(sets[child])
                merged += len(sets[child])
                if held > MOST_MEMBERS or merged > _MOST_MERGED:
                    raise LimitExceeded(
                        f"Listing every node's descendants is past the limit of {MOST_MEMBERS:,} members "
                        f'or {_MOST_MERGED:,} steps. Use scope = "children".'
                    )
            sets[node] = tuple(found)
            held += len(found)
        return sets

    def _cycle(self, waiting: list[int], names: Texts | None) -> str:
        # A node that is still waiting has a parent that is too, so climbing must come round.
        node = next(node for node, count in enumerate(waiting) if count)
        seen: dict[int, int] = {}
        while node not in seen:
            seen[node] = len(seen)
            node = next(parent for parent in self.parents.of(node) if waiting[parent])
        cycle = [node, *reversed(list(seen)[seen[node] :])]
        shown = " -> ".join(str(v) if names is None else quoted(names[v]) for v in cycle[:_SHOWN])
        return shown if len(cycle) <= _SHOWN else f"{shown} -> ... ({len(cycle) - 1:,} edges in all)"
