"""Joins the materials of a plate, so that it bends as one, by Nitsche's method."""

import itertools
from typing import NamedTuple

import numpy as np

from lrpinn.solver.integrals import Block, Time
from lrpinn.solver.nitsche import Side


class JointTerms(NamedTuple):
    """For each side, what the motions and then the forces of each side add to its equations."""

    sides: tuple[Side, ...]
    responses: list[list[np.ndarray]]
    shares: list[np.ndarray]

    def residual(self, time: Time, state: np.ndarray | None) -> np.ndarray:
        motions, forces, _ = zip(*itertools.chain(*self.sides[0].form.bending.joints), strict=True)
        values = [side.values(motions + forces, time, state) for side in self.sides]
        one, other = (
            side.tested(np.einsum("sgpiak,s...gpk->...gpia", own, values))
            for side, own in zip(self.sides, self.responses, strict=True)
        )
        return one + other


def on_joints(
    sides: tuple[Side, ...], time: float, state: np.ndarray
) -> tuple[JointTerms, list[Block]]:
    bending = sides[0].form.bending
    motions, forces, stiffness = zip(*itertools.chain(*bending.joints), strict=True)
    fields = np.repeat(bending.fields, len(bending.joints[0]))
    own = (fields[:, None] == np.arange(state.shape[-1]))[..., None]
    slopes = [side.slopes(time, state, motions, forces) for side in sides]
    held = [side.values(stiffness, time, state)[..., None, None, :] for side in sides]
    # The softer side gives the forces, so that no contrast spoils them.
    shares = [one / sum(held) for one in held[::-1]]
    responses: list[list[np.ndarray]] = [[], []]
    blocks: list[Block] = []
    for (n, sign), (m, turn) in itertools.product(enumerate((1, -1)), repeat=2):
        motion, force = (np.moveaxis(one[:, :, :, 0] * own, 2, -1) for one in slopes[n])
        by_motion = turn * (sign * 2 * shares[0] * held[0] * motion + shares[n] * force)
        responses[n].append(np.concatenate([by_motion, sign * shares[m] * motion], axis=-1))
        factors = np.einsum("gpiak,gpkrjb->gpiarjb", responses[n][m], np.concatenate(slopes[m], 2))
        blocks += sides[n].blocks(factors, sides[m])
    return JointTerms(sides, responses, shares), blocks
