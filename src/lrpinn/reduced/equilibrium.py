"""Tunes a diagonal by least squares on the weak form's loads at a few hundred points.

On the reference region, that fluxes and sources balance is a linear condition, and the same for
all μ. So any blend of the snapshots' loads balances too. The diagonal is the one whose own loads
are nearest to such a blend, and that meets the conditions. This is the error in the constitutive
relation (Ladevèze and Leguillon, 1983), sampled. Nothing is assembled, so the equations may be
nonlinear and in time.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.reduced.bases import COARSER, Norms
from lrpinn.reduced.loads import CONDITIONS, SampledLoads
from lrpinn.reduced.tuned import Tuned, nudged

# Gauss and Newton's steps on a device and at most, and the cheap ones that use each one's slopes.
_STEPS, _MOST_STEPS, _CHORDS = 6, 12, 3
# A step that makes the misfit worse is cut to one part in so many.
_DAMPING = 5
# As shares of the tolerance: a step that is no longer worth taking, and the least noise in a load.
_SETTLED, _LEAST_NOISE = 0.02, 1e-3
_MU_AT_ONCE = 32
# How often the noise is found anew, and the share of its kind's usual square that each load has.
_PASSES, _POOLED = 2, 0.1


class Equilibria(NamedTuple):
    """`weights` are one over the noise in each load. Each equation has `patterns` of those.

    A pattern is shorter than one by as much as the noise makes it doubtful. `unit` has the
    snapshots' μ in the unit cube, and `diagonals` theirs.
    """

    weights: np.ndarray
    patterns: list[np.ndarray]
    unit: np.ndarray
    diagonals: np.ndarray


def equilibria(
    sampled: SampledLoads,
    own: np.ndarray,
    table: np.ndarray,
    diagonals: np.ndarray,
    norms: Norms,
    tol: float,
) -> Equilibria:
    """From the snapshots' `own` loads. The noise is what each would leave, were it left out."""
    scales = norms.least_spread(diagonals)[:, None]
    # No load is known better than a diagonal that is this far off would give it.
    slight = _LEAST_NOISE * tol * scales
    guessed = diagonals - slight * _left_out(diagonals / slight)
    guessed += slight * np.random.default_rng(0).standard_normal(diagonals.shape)
    own, guessed = (
        own / scales,
        np.nan_to_num(sampled.values(sampled.fixed(table), guessed)) / scales,
    )
    balanced = [span for n, span in sampled.equations.items() if n != CONDITIONS]
    # Conditions must be zero, and not merely as small as the snapshots' were.
    misses, least = guessed.copy(), _LEAST_NOISE * tol * _noise(own, sampled.kinds)
    for span in balanced:
        misses[:, span] -= own[:, span]
    noise = np.hypot(_noise(misses, sampled.kinds), 100 * least)
    for _ in range(_PASSES):
        weights, left = _inverse(noise), misses.copy()
        for span in balanced:
            left[:, span] += _left_out(own[:, span] * weights[span]) * noise[span]
        # A corner that is left out lies beyond all the rest, and would speak for them all.
        lengths = np.linalg.norm(left * weights, axis=1, keepdims=True) + 1e-300
        noise = np.hypot(_noise(left * np.median(lengths) / lengths, sampled.kinds), least)
    weights, patterns = _inverse(noise), []
    for n, span in sampled.equations.items():
        weighted = own[:, span] * weights[span] / len(own) ** 0.5
        _, sizes, found = np.linalg.svd(weighted, full_matrices=False)
        kept = (sizes > 0.3) & (n != CONDITIONS)
        patterns.append((found * (sizes / np.hypot(sizes, 1))[:, None])[kept])
    return Equilibria(weights, patterns, sampled.domain.unit_of(table), diagonals)


def _left_out(rows: np.ndarray) -> np.ndarray:
    """What the other rows leave of each, if what is less than one is noise."""
    mixes, sizes, patterns = np.linalg.svd(rows, full_matrices=False)
    unseen = np.maximum(1 - (mixes**2).sum(axis=1), 0) * (len(rows) > len(sizes))
    damped = mixes / (1 + sizes**2)
    return (damped * sizes) @ patterns / ((damped * mixes).sum(axis=1) + unseen)[:, None]


def _noise(misses: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Each column's usual size. None is trusted far more than the others of its kind."""
    squares = np.mean(misses**2, axis=0)
    usual = np.zeros(len(kinds))
    for kind in np.unique(kinds[squares > 0]):
        usual[kinds == kind] = np.median(squares[(kinds == kind) & (squares > 0)])
    return np.sqrt(squares + _POOLED * usual)


def _inverse(noise: np.ndarray) -> np.ndarray:
    return (noise > 0) / (noise + 1e-300)


class Equilibrium:
    """Arrays may have leading axes for μ."""

    steps = _STEPS

    def __init__(self, sampled: SampledLoads, known: Equilibria, norms: Norms, tol: float):
        self._sampled, self._weights, self._norms, self._tol = sampled, known.weights, norms, tol
        self._known = known
        self._patterns = list(zip(sampled.equations.values(), known.patterns, strict=True))

    def _misfit(self, fixed: list[dict], diagonal: Any, share: float, xp: ModuleType) -> Any:
        """What that share of the patterns leaves of the weighted loads."""
        loads = self._sampled.values(fixed, diagonal, xp) * self._weights
        cut = ((span, own[: _count(own, share)]) for span, own in self._patterns)
        return xp.concatenate([loads[..., s] - loads[..., s] @ own.T @ own for s, own in cut], -1)

    def _normal(self, slopes: Sequence, xp: ModuleType) -> Any:
        """The normal matrices, with all the patterns and with fewer."""
        if slopes[0].ndim > 3:
            return xp.stack([self._normal(own, xp) for own in zip(*slopes, strict=True)], axis=1)
        jacobian = self._sampled.jacobian(slopes, xp)
        fewer, more = jacobian.T @ jacobian, 0
        for span, own in self._patterns:
            found, count = own @ jacobian[span], _count(own, COARSER)
            fewer, more = (
                fewer - found[:count].T @ found[:count],
                more + found[count:].T @ found[count:],
            )
        # A basis that no load feels, as a constant may be, stays as it is.
        ridge = xp.diag(1e-13 * (jacobian**2).sum(axis=0) + 1e-100)
        return xp.stack([fewer - more, fewer]) + ridge

    def _nearer(self, mu: Any, fixed: list[dict], start: Any, xp: ModuleType) -> tuple[Any, Any]:
        """The start or the nearest snapshot, whichever fits better, and its misfit."""
        unit, known = self._sampled.domain.unit_of(mu, xp), self._known
        away = (known.unit**2).sum(axis=1) - 2 * unit @ known.unit.T
        other = xp.asarray(known.diagonals)[xp.argmin(away, axis=-1)]
        own, theirs = (self._misfit(fixed, one, 1, xp) for one in (start, other))
        kept = _is_less(own, theirs) | ~xp.isfinite(theirs.sum(axis=-1, keepdims=True))
        return xp.where(kept, start, other), xp.where(kept, own, theirs)

    def _step(self, mu: Any, start: Any, xp: ModuleType) -> tuple[Tuned, Any]:
        """Also returns how far it has yet to go."""
        sampled, norms, fixed = self._sampled, self._norms, self._sampled.fixed(mu, xp)
        diagonal, misfit = self._nearer(mu, fixed, start, xp)
        slopes = sampled.slopes(fixed, diagonal, self._weights, xp)
        normal, fewer = self._normal(slopes, xp)
        inverse = xp.linalg.inv(normal)

        def change(misfit: Any) -> Any:
            return (inverse @ sampled.pulled_back(slopes, misfit)[..., None])[..., 0]

        whole = step = change(misfit)
        for _ in range(_CHORDS):
            found = self._misfit(fixed, diagonal - step, 1, xp)
            taken = _is_less(found, misfit)
            diagonal, misfit = (
                xp.where(taken, diagonal - step, diagonal),
                xp.where(taken, found, misfit),
            )
            whole = change(misfit)
            step = xp.where(taken, whole, step / _DAMPING)
        left = norms.distance(diagonal - whole, diagonal, xp)
        size = norms.coarser_rank
        coarser = diagonal * (np.arange(diagonal.shape[-1]) < size)
        rises = sampled.pulled_back(slopes, self._misfit(fixed, coarser, COARSER, xp))
        back = xp.linalg.solve(fewer[..., :size, :size], rises[..., :size, None])[..., 0]
        coarser = xp.concatenate([coarser[..., :size] - back, coarser[..., size:]], axis=-1)
        # If the misfit were noise, it would leave this much. It is large at a false minimum.
        spread = (inverse[..., None, :, :] * norms.products).sum(axis=(-1, -2))
        noise = xp.sqrt(xp.abs(spread) * (misfit**2).mean(axis=-1)[..., None])
        gap = xp.maximum(
            norms.distance(coarser, diagonal, xp),
            (noise / norms.spreads(diagonal, xp)).max(axis=-1),
        )
        near = self._misfit(sampled.fixed(nudged(sampled.domain, mu, xp), xp), diagonal, 1, xp)
        moved = norms.distance(diagonal - change(near - misfit), diagonal, xp)
        return Tuned(diagonal, gap + left, coarser, moved), left

    def solve(self, mu: Any, start: Any, xp: ModuleType = np) -> Tuned:
        if xp is not np:
            from jax.lax import fori_loop

            first = Tuned(start, start[..., 0], start, start[..., 0])
            return fori_loop(
                0, _STEPS, lambda _, last: self._step(mu, last.diagonals, xp)[0], first
            )
        found, going, left = Tuned.untuned(start, np.inf), np.arange(len(mu)), np.zeros(len(mu))
        for _ in range(_MOST_STEPS):
            for rows in np.split(going, range(_MU_AT_ONCE, len(going), _MU_AT_ONCE))[: len(going)]:
                own, left[rows] = self._step(mu[rows], found.diagonals[rows], np)
                found.put(rows, own)
            going = going[
                (left > np.maximum(_SETTLED * self._tol, (found.gaps - left) / 30))[going]
            ]
        return found


def _is_less(one: Any, other: Any) -> Any:
    return ((one**2).sum(axis=-1) <= (other**2).sum(axis=-1))[..., None]


def _count(patterns: np.ndarray, share: float) -> int:
    return round(share * len(patterns) + 0.49)
