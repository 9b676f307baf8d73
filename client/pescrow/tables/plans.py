"""A plan from its file, with the edges that it names."""

import os
from pathlib import Path
from typing import Any

from pescrow.procedures.edges import Edges
from pescrow.procedures.plan import Plan
from pescrow.tables.delimited import decode
from pescrow.tables.numbers import as_text
from pescrow.tables.sources import read_bytes, read_columns


def read_edges(source: Any) -> Edges:
    """From a file or a frame with the columns parent and child."""
    parents, children = (as_text(c).to_pylist() for c in read_columns(source, ("parent", "child")).values())
    return Edges.from_pairs(pair for pair in zip(parents, children, strict=True) if any(pair))


def load_plan(path: str | os.PathLike[str]) -> Plan:
    plan = Plan.from_toml(decode(read_bytes(Path(path))))
    return plan.with_edges(read_edges(Path(path).parent / plan.data.edges)) if plan.data.edges else plan
