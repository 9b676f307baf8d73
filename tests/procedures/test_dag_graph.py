"""The graph's array paths, which only wide levels reach, against plain loops."""

import numpy as np
import pytest

from pescrow.errors import DataError
from pescrow.procedures.dag.graph import Dag
from pescrow.procedures.edges import Edges, tidy

N = 1500


@pytest.fixture
def pairs():
    rng, child = np.random.default_rng(0), np.arange(1, N).repeat(2)
    return tidy(rng.permutation(N)[np.column_stack([rng.integers(child), child])])


def test_order_and_depth_are_those_of_a_queue(pairs):
    waiting = np.bincount(pairs[:, 1], minlength=N)
    order, depth = np.flatnonzero(waiting == 0).tolist(), np.ones(N, int)
    for node in order:
        for child in pairs[pairs[:, 0] == node, 1]:
            waiting[child] -= 1
            depth[child] = max(depth[child], depth[node] + 1)
            order += [] if waiting[child] else [child]
    dag = Dag(N, pairs)
    assert np.bincount(depth).max() > 100
    assert (dag.order.tolist(), dag.depth.tolist()) == (order, depth.tolist())


def test_gathered_sums_round_as_a_loop_over_rising_children_does(pairs):
    dag, values = Dag(N, pairs), np.random.default_rng(1).random(N)
    totals = values.tolist()
    for node in dag.order[::-1]:
        for child in pairs[pairs[:, 0] == node, 1]:
            totals[node] += totals[child] / dag.in_degree[child]
    assert dag.gather(values, shared=True).tolist() == totals


def test_a_cycle_below_wide_levels_is_named(pairs):
    last = Dag(N, pairs).order[-1]
    with pytest.raises(DataError, match=f"cycle: {N} -> {N + 1} -> {N}"):
        Dag(N + 2, tidy(np.vstack([pairs, [[last, N], [N, N + 1], [N + 1, N]]])))


@pytest.mark.parametrize("edge", [{"parent": "a", "child": "b"}, {"a", "b"}])
def test_an_edge_without_an_order_is_refused(edge):
    with pytest.raises(DataError, match="must be a pair"):
        Edges.from_pairs([edge])


@pytest.mark.parametrize("edges", [None, 3])
def test_edges_that_are_no_list_are_refused(edges):
    with pytest.raises(DataError, match="must be a list of pairs"):
        Edges.from_pairs(edges)
