"""The array type of the references, and a way to bound their memory."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Fields = dict[str, Array]


def in_blocks(function: Callable[..., Array], *columns: Array, size: int = 2048) -> Array:
    """Applies a pointwise function to `size` points at a time."""
    result = np.empty(len(columns[0]))
    for start in range(0, len(result), size):
        block = slice(start, start + size)
        result[block] = function(*(column[block] for column in columns))
    return result
