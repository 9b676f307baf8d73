"""The procedures that a plan can name. A new one is a module and a line here."""

from collections.abc import Callable
from fractions import Fraction

from pescrow.procedures import ifwer, joint_mirror
from pescrow.procedures.data_spec import DataSpec
from pescrow.procedures.method import Method
from pescrow.procedures.settings import Settings

# Each reads the plan's table of the same name, given alpha and the [data] table.
PROCEDURES: dict[str, Callable[[Settings, Fraction, DataSpec], Method]] = {
    "ifwer": ifwer.parse,
    "joint-mirror": joint_mirror.parse,
}
