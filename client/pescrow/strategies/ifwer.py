"""The built-in strategies for i-FWER."""

from pescrow.strategies.largest_g import largest_g

STRATEGIES = {"auto": lambda: largest_g}
