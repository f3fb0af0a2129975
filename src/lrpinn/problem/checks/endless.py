"""Checks that what lies towards a face at infinity settles there."""

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import fields_in
from lrpinn.geometry.domain import Face
from lrpinn.geometry.region import Region
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.unknowns import spare_conditions
from lrpinn.problem.outlines import when
from lrpinn.problem.windows import Ray, tests_in

_MOST_MU, _POINTS = 17, 2048
# In windows: where the equations are searched for waves, and the shapes for a change.
_FAR, _BEYOND = np.array([1e6]), (1e-3, 0.1, 1, 1e2, 1e4)


def check_endless(problem: Assembly) -> None:
    domain = problem.domain
    for face in domain.endless:
        name = problem.coordinates[face.axis]
        if face.axis == domain.time:
            raise LrpinnError(
                f"domain of '{name}': the solution marches along it from one end, as in time, so "
                "it cannot be without end. Give it one, or if it is no time, move a condition to "
                f'"{problem.face_name(face)}".'
            )
        if face.axis in domain.periodic:
            raise LrpinnError(f"periodic: '{name}' has no end, so it cannot wrap round.")
        for mu in domain.sample_mu(0)[:_MOST_MU]:
            _check_waves(problem, mu, face)
            _check_far_shapes(problem, Region(domain, mu), face)
        if (
            domain.is_interval
            and not problem.constraints
            and (spare := spare_conditions(problem)) < 0
        ):
            raise LrpinnError(
                f"conditions: too few, by {-spare}. An end at infinity takes them as any other "
                f'does, as in "{problem.face_name(face)}" = ["{problem.fields[0]} = 0"].'
            )


def _check_waves(problem: Assembly, mu: np.ndarray, face: Face) -> None:
    ray, name = Ray(problem, mu, face), problem.coordinates[face.axis]
    residuals = [term.residual for term in problem.equations]
    slopes = [partial(one, d) for one in residuals for d in fields_in(one)]
    unsure = {d.name for d in fields_in(*slopes)} - {d.name for d in ray.given(True)}
    if problem.domain.time is not None or problem.unknowns or unsure:
        return
    (roots,) = ray.roots(_FAR * (ray.high - ray.low)[face.axis], True)
    if len(roots) > 1 and ((np.abs(roots.real) < 3) & (np.abs(roots.imag) > 1e3)).any():
        field = (problem.scope.complex_fields or problem.fields)[0]
        raise LrpinnError(
            f"domain of '{name}': the equations have waves that never die out towards "
            f'"{problem.face_name(face)}"{when(problem.domain, mu)}, so no condition there can '
            f"hold. Give '{name}' an end, and let the waves leave through it: with complex = "
            f'["{field}"] and the wavenumber k, write "{field}_n = i * k * {field}" there. Or add '
            "the damping that the medium has."
        )


def _check_far_shapes(problem: Assembly, region: Region, face: Face) -> None:
    axis, tests = problem.domain.space.index(face.axis), tests_in(problem)
    points = np.random.default_rng(0).uniform(region.low, region.high, (_POINTS, len(region.names)))
    points[:, axis] = (region.high if face.upper else region.low)[axis]
    at_the_end, step = region.holds(tests, points), np.eye(len(region.names))[axis] * region.width
    for share in _BEYOND:
        beyond = points + share * (step if face.upper else -step)
        if not np.array_equal(at_the_end, region.holds(tests, beyond)):
            raise LrpinnError(
                f"domain of '{region.names[axis]}': a shape or a test goes on changing towards "
                f'"{problem.face_name(face)}"{when(problem.domain, region.mu)}. Far away, every '
                f"surface must run along {region.names[axis]}. Or give the coordinate an end."
            )
    for output in problem.outputs:
        if output.kind == "mean" and face.axis not in dict(output.at):
            piece, inside = output.on, region.holds([problem.domain.region, output.within], points)
            if piece and (piece.shape or (piece.face and piece.face.axis == face.axis)):
                continue
            if np.all([*inside, *region.holds([piece.test] if piece else [], points)], 0).any():
                raise LrpinnError(
                    f"output '{output.name}': there is no mean over a coordinate without end. Take "
                    f'an integral, or narrow it, as with in = "{region.names[axis]} < ...".'
                )
