"""Names for the kinds of array that the core passes around."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]  # of str

_A = TypeVar("_A", bound=Array)


def frozen(array: _A) -> _A:
    """Mark `array` read-only, and return it."""
    array.flags.writeable = False
    return array


def squeezed(table: Floats) -> Floats:
    """(n, 1) as (n,), which is how users see a study of one p-value column."""
    return table[:, 0] if table.shape[1] == 1 else table
