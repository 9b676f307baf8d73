"""Finding a strategy by its name."""

from pescrow.errors import StrategyError
from pescrow.procedures.plan import Plan
from pescrow.strategies.base import Chooser, Strategy
from pescrow.strategies.largest_g import largest_g
from pescrow.text import quoted, suggest

_NAMED = {"auto": largest_g, "largest-g": largest_g}


def resolve(strategy: str | Strategy | Chooser, plan: Plan, /, **settings: object) -> Strategy:
    """A fresh strategy for one run of `plan`."""
    if isinstance(strategy, Strategy):
        return strategy
    if callable(strategy):
        return Strategy(getattr(strategy, "__name__", type(strategy).__name__), strategy)
    if strategy not in _NAMED:
        raise StrategyError(f"There is no strategy {quoted(strategy)}. {suggest(strategy, _NAMED)}")
    return Strategy(strategy, _NAMED[strategy], settings)
