"""Strategies for Joint Mirror. The error rate holds under any of them; they differ in what they find."""

from collections.abc import Callable

from pescrow.strategies.base import Chooser
from pescrow.strategies.mirror.oracle_rule import auto
from pescrow.strategies.mirror.paper_rules import kernel, max_norm, product

STRATEGIES: dict[str, Callable[..., Chooser]] = {
    "auto": auto,
    "max": max_norm,
    "product": product,
    "kernel": kernel,
}
