"""Checks that integrals can be taken, and that a statement determines each unknown number."""

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ONE, symbols_in, walk
from lrpinn.expressions.integrals import is_integral
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.orders import system_order


def check_integrals(problem: Assembly) -> None:
    domain = problem.domain
    stated = [(term.label, term.residual) for term in problem.equations + problem.conditions]
    for label, residual in stated + [(one.label, one.residual) for one in problem.constraints]:
        for integral in filter(is_integral, walk(residual)):
            over = symbols_in(*integral.children[1:])
            if domain.time is not None and (time := problem.coordinates[domain.time]) in over:
                raise LrpinnError(
                    f"{label}: integral() cannot run over the time '{time}' of a partial "
                    "differential equation. For the total so far, add a field Q with "
                    f'"Q_{time} = ..." that starts at 0.'
                )
            if domain.region is not ONE and over != set(problem.reader.space):
                raise LrpinnError(
                    f"{label}: on a shape, integral() runs over all of space, as in "
                    f"integral(..., {', '.join(problem.reader.space)}). Narrow it with where()."
                )


def check_unknowns(problem: Assembly) -> None:
    equalities = [c.residual for c in problem.constraints if c.relation == "="]
    used = symbols_in(*equalities, *(t.residual for t in (*problem.equations, *problem.conditions)))
    names = [unknown.name for unknown in problem.unknowns]
    for name in names:
        if name not in used:
            raise LrpinnError(
                f"unknown '{name}': nothing determines it, as no equation, condition or constraint "
                "with '=' uses it. Use it or remove it."
            )
    if names and problem.domain.time is not None:
        raise LrpinnError(
            f"unknown '{names[0]}': a partial differential equation in time cannot have unknowns. "
            "Make it a parameter, state what determines it as an output, and use 'lrpinn fit'."
        )
    if problem.modes or not (names or equalities):
        return
    given = len(equalities) + max(0, spare_conditions(problem))
    counts = f"Constraints with '=' and spare conditions number {given}, and unknowns {len(names)}."
    if given < len(names):
        over = ", ".join(problem.coordinates)
        raise LrpinnError(
            f"unknown '{names[-1]}': nothing determines it. {counts} Add one for each, such as "
            f'constraints = ["integral({problem.fields[0]}^2, {over}) = 1"]. A number that you '
            "choose belongs under [parameters]."
        )
    # One more may fix the size of a solution, and another the phase of a complex one.
    if equalities and given > len(names) + 1 + bool(problem.scope.complex_fields):
        raise LrpinnError(
            f"constraints: too many. {counts} Only one more may be given, to fix the size or the "
            "level of the solution. Remove the rest, or add a number under [unknowns] for each."
        )


def spare_conditions(problem: Assembly) -> int:
    """Counts the conditions that each fix one number, beyond those that the equations need."""
    if len(problem.coordinates) > 1:
        steady = problem.domain.time is None
        return sum(bool(steady and term.piece and term.piece.point) for term in problem.conditions)
    order = system_order([term.residual for term in problem.equations], problem.fields, 0)
    needed = 0 if problem.periodic else order - len(problem.domain.free_faces) * (order // 2)
    # An axis needs nothing, and elsewhere may stand for both ends.
    bare = 2 - len(
        {*problem.domain.free_faces, *(key.face for key in problem.keys.values() if key.face)}
    )
    given = sum(
        bare if term.piece and term.piece.besides is not None else 1
        for term in problem.conditions
        if not (term.piece and term.piece.face in problem.domain.free_faces)
    )
    return given - needed
