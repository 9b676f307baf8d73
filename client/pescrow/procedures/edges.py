"""The graph of a plan: parent and child ids, in a form that says nothing of the file's order."""

from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np

from pescrow.errors import DataError
from pescrow.limits import LIMITS
from pescrow.procedures.arrays import Ints, Texts, frozen
from pescrow.text import quoted


@dataclass(frozen=True, eq=False)
class Edges:
    """The edges of a graph between hypotheses, which are named by their ids."""

    nodes: Texts  # sorted
    pairs: Ints  # (m, 2): parent and child, as indices into `nodes`; sorted, without repeats

    @classmethod
    def from_pairs(cls, pairs: Iterable[Sequence[object]]) -> "Edges":
        """From (parent id, child id) pairs."""
        if not np.iterable(pairs):
            raise DataError(f"The edges must be a list of pairs (parent, child), not {quoted(pairs)}.")
        ends: list[str] = []
        if isinstance(pairs, np.ndarray) and pairs.dtype.kind in "iu" and pairs.shape[1:] == (2,):
            ends, pairs = list(map(str, pairs.ravel().tolist())), ()  # far faster than row by row
        for pair in pairs:
            if isinstance(pair, str | Mapping | Set) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise DataError(f"An edge must be a pair (parent, child), not {quoted(pair)}.")
            ends += (str(pair[0]), str(pair[1]))
        index = {node: i for i, node in enumerate(dict.fromkeys(ends))}
        numbered = np.fromiter(map(index.__getitem__, ends), np.int64, len(ends)).reshape(-1, 2)
        return cls.from_numbered(list(index), numbered)

    @classmethod
    def from_numbered(cls, nodes: Sequence[str], pairs: Ints) -> "Edges":
        """From distinct ids in any order, and (m, 2) indices into them."""
        LIMITS.enforce("edges", len(pairs))
        order = np.array(sorted(range(len(nodes)), key=nodes.__getitem__), np.int64)
        edges = cls(frozen(np.array(nodes, dtype=object)[order]), frozen(tidy(np.argsort(order)[pairs])))
        edges.check()
        return edges

    def check(self) -> None:
        """Refuse what no procedure can use. Cycles are for the procedure to judge."""
        if self.pairs.size and not 0 <= self.pairs.min() <= self.pairs.max() < len(self.nodes):
            raise DataError("An edge points outside the list of nodes.")
        if any(not node or "\0" in node for node in self.nodes.tolist()):
            raise DataError("An edge has an empty id, or one with a NUL character. Correct or remove it.")
        if (loops := np.flatnonzero(self.pairs[:, 0] == self.pairs[:, 1])).size:
            node = quoted(self.nodes[self.pairs[loops[0], 0]])
            raise DataError(f"The edge from {node} to itself is a self-loop. Remove it.")

    def among(self, ids: Texts) -> Ints:
        """The edges as (m, 2) positions in `ids`."""
        position = dict(zip(ids.tolist(), range(len(ids)), strict=True))
        try:
            places = np.fromiter(map(position.__getitem__, self.nodes.tolist()), np.int64, len(self.nodes))
        except KeyError as error:
            raise DataError(
                f"The edges name {quoted(error.args[0])}, which has no p-value in the data. "
                "Every node of the graph needs a row with that id and a p-value."
            ) from None
        return tidy(places[self.pairs])


def tidy(pairs: Ints) -> Ints:
    """`pairs` sorted by parent and then child, without repeats."""
    keys = np.sort(pairs[:, 0] << 32 | pairs[:, 1])
    keys = keys[np.diff(keys, prepend=-1) != 0]
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
