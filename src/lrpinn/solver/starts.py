"""Where Newton's method starts on a problem with unknown numbers or constraints."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from lrpinn.geometry.sampling import spread_evenly
from lrpinn.solver.assembly import Stabilisation, linearise, projected, residual, with_integrals
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.linear import Factored
from lrpinn.solver.settling import at_rest

# For each unknown, the places along its interval. At each, the modes sought and the sweeps made.
_PLACES, _MODES, _SWEEPS = 4, 8, 10
# As shares of an interval: how far a place answers for modes, and a step for a derivative.
_REACH, _NUDGE = 0.8 / _PLACES, 1e-4
# The cosine between two shapes that are one mode.
_ALIKE = 0.999


def intervals(system: Discretisation) -> np.ndarray:
    """The low ends and the high ends."""
    unknowns = system.form.stated.unknowns
    return np.array([system.region.of_mu([u.low, u.high]) for u in unknowns]).reshape(-1, 2).T


def starts(system: Discretisation, rest: np.ndarray, continuing: bool) -> Iterator[np.ndarray]:
    """Holds the unknowns at places all over their intervals, and solves for the fields alone.

    Fields that then vanish, as in an eigenproblem, start from the modes near that place instead.
    """
    form, (low, high) = system.form, intervals(system)
    unknowns, varying = list(form.local.unknowns), ~system.is_number
    base = np.tile(rest, (system.shape[1], 1))
    if form.is_linear:
        yield base
        return
    held = dataclasses.replace(system, held=tuple(unknowns))
    driving = [*np.flatnonzero(varying), *(set(form.surplus.values()) - set(unknowns))]
    # Off any round number, where an eigenvalue is likeliest to be.
    places = (
        (spread_evenly(_PLACES * len(low), len(low)) + 0.013) % 1 if unknowns else np.zeros((1, 0))
    )
    shapes: list[np.ndarray] = []
    for shares in places:
        base[:, unknowns] = low + (high - low) * shares
        start = with_integrals(system, 0.0, base[None])[0]
        zero = with_integrals(system, 0.0, base[None] * system.is_number)[0]
        (matrix,), penalties, _ = linearise(held, 0.0, zero[None])
        try:
            if residual(held, penalties, 0.0, zero[None])[:, driving].any():
                yield at_rest(held, start, continuing).coefficients[0]
                continue
            modes = _modes(held, zero, matrix) if unknowns else []
        except (Unsolved, np.linalg.LinAlgError):
            modes = []
        for place, shape in modes:
            # Neighbouring places find the same mode, of which a start is dear to size and follow.
            shape = shape / np.linalg.norm(shape)
            if all(abs(np.vdot(shape, other)) < _ALIKE for other in shapes):
                shapes.append(shape)
                yield _to_size(held, penalties, place, shape)
        if not modes:
            penalties = linearise(held, 0.0, start[None]).stabilisation
            yield _to_size(held, penalties, start, _lopsided(system) * varying)


def _lopsided(system: Discretisation) -> np.ndarray:
    """A shape that has a part of every mode."""
    region, slopes = system.region, 1.3 + np.arange(len(system.region.names))
    return projected(system, lambda x: np.exp((x - region.low) / region.width @ slopes)[:, None])


def _modes(
    held: Discretisation, start: np.ndarray, matrix: sparse.csr_array
) -> list[tuple[np.ndarray, np.ndarray]]:
    """By subspace iteration on the equations, linearised in the fields and the first unknown.

    Returns for each mode the start with its eigenvalue, and its shape. A whole block is iterated,
    so that both modes of a double eigenvalue are found.
    """
    field, (low, high) = held.form.local.unknowns[0], intervals(held)[:, 0]
    shift = (high - low) * (np.arange(held.shape[2]) == field)
    (nudged,) = linearise(held, 0.0, (start + _NUDGE * shift)[None]).matrices
    slope, factored = (matrix - nudged) / _NUDGE, Factored(matrix, held.layout)
    images = np.random.default_rng(0).normal(size=(start.size, _MODES))
    for _ in range(_SWEEPS):
        basis = np.linalg.qr(images)[0]
        images = np.stack(list(map(factored.solve, (slope @ basis).T)), axis=1)
    nearness, mixes = np.linalg.eig(basis.T @ images)
    order = np.argsort(-np.abs(nearness))
    return [
        (
            start + shift * (1 / nearness[n]).real,
            _real(images @ mixes[:, n], nearness[n]).reshape(start.shape) * ~held.is_number,
        )
        for n in order[: max(1, np.sum(np.abs(nearness) * _REACH > 1))]
        if nearness[n]
    ]


def _real(mode: np.ndarray, eigenvalue: complex) -> np.ndarray:
    """Rounding can make a conjugate pair of a double eigenvalue. Each then gives one part."""
    part = mode.imag if eigenvalue.imag < 0 else mode.real
    return part / np.abs(part).max()


def _to_size(
    system: Discretisation, penalties: Stabilisation, start: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Adds as much of a shape as first turns a constraint's residual round, in any units."""
    local = system.form.local
    constraints = [*local.unknowns, *(multiplier for multiplier, _ in local.multipliers)]

    def state(size: float) -> np.ndarray:
        return with_integrals(system, 0.0, (start + size * shape)[None])

    def signs(size: float) -> np.ndarray:
        return np.sign(residual(system, penalties, 0.0, state(size))[:, constraints].sum(axis=0))

    first = signs(0.0)
    for sign in (1, -1):
        low, high = -40.0, 40.0
        if (signs(sign * 10**high) * first < 0).any():
            for _ in range(14):
                middle = (low + high) / 2
                turned = (signs(sign * 10**middle) * first < 0).any()
                low, high = (low, middle) if turned else (middle, high)
            return state(sign * 10**high)[0]
    return state(1.0)[0]
