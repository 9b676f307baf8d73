"""pescrow: a p-value escrow for interactive and sealed multiple testing.

Names load on first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pescrow.errors import PescrowError as PescrowError
    from pescrow.procedures.plan import Plan as Plan
    from pescrow.procedures.result import Result as Result
    from pescrow.procedures.view import View as View
    from pescrow.sdk.rehearsal import rehearse as rehearse

_HOMES = {
    "PescrowError": "errors",
    "Plan": "procedures.plan",
    "Result": "procedures.result",
    "View": "procedures.view",
    "rehearse": "sdk.rehearsal",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'pescrow' has no attribute {name!r}")
    return getattr(import_module(f"pescrow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
