"""Banded factorisations that let other threads run, which SciPy's own wrappers do not.

They call the same LAPACK routines, by the pointers that SciPy publishes for Cython.
"""

import ctypes

import numpy as np
from scipy.linalg import cython_lapack

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_PREFIXES = {"f": "s", "d": "d", "F": "c", "D": "z"}


def band_cholesky(band: np.ndarray) -> bool:
    """Overwrites a lower band, in Fortran's order, with its factor. Says whether there is one."""
    rows, size = band.shape
    return _call("pbtrf", band, np.array(b"L"), size, rows - 1, band, rows)


def band_lu(band: np.ndarray, width: int) -> np.ndarray | None:
    """Overwrites a band of 3·width + 1 rows. Returns the pivots from 0, or None if singular."""
    rows, size = band.shape
    pivots = np.empty(size, np.intc)
    return (
        pivots - 1 if _call("gbtrf", band, size, size, width, width, band, rows, pivots) else None
    )


def _call(routine: str, band: np.ndarray, *arguments: int | np.ndarray) -> bool:
    assert band.flags.f_contiguous and band.flags.writeable
    capsule = cython_lapack.__pyx_capi__[_PREFIXES[band.dtype.char] + routine]
    arrays = [np.array(one, np.intc) if isinstance(one, int) else one for one in (*arguments, 0)]
    signature = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))
    signature(_address_of(capsule, _name_of(capsule)))(*(one.ctypes.data for one in arrays))
    return not arrays[-1]
