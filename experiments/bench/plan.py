"""What is measured, most important first."""

from typing import NamedTuple

# The methods that the peers' Python runs, with their modules and their names on the page.
PEERS = {
    "ngsolve": ("ngsolve_shapes", "NGSolve"),
    "pymor": ("pymor_blocks", "pyMOR"),
    "scipy": ("scipy_lines", "SciPy"),
    "deepxde": ("deepxde_pinn", "DeepXDE"),
}
NETWORKS = ("reduced", "deep")
# So that a deep network that falls short of its tolerance still gives a result.
MOST_STEPS = 32_000


class Case(NamedTuple):
    problem: str
    tol: float


class Job(NamedTuple):
    """`usual` is about how many seconds it takes, and `limit` when it is stopped."""

    method: str
    case: Case
    usual: float

    @property
    def name(self) -> str:
        return f"{self.method}-{self.case.problem}-{self.case.tol:g}"

    @property
    def limit(self) -> float:
        return 60 + 3.5 * self.usual


def _jobs(problem: str, tol: float, **usual: float) -> list[Job]:
    return [Job(method, Case(problem, tol), seconds) for method, seconds in usual.items()]


# On the page in docs. The long jobs come early, so that the short ones can fill in beside them.
MAIN = [
    *_jobs("heatsink", 1e-3, reduced=15, solve=5, ngsolve=5, commands=40),
    *_jobs("reactor", 1e-2, deep=300, reduced=60, solve=5),
    *_jobs("pipe", 3e-3, deep=260, reduced=25, solve=5, ngsolve=5),
    *_jobs("blocks", 1e-3, reduced=15, solve=5, pymor=15),
    *_jobs("tiles", 1e-3, reduced=80, solve=10, pymor=55),
    *_jobs("burgers", 1e-3, deep=190, reduced=25, solve=10, scipy=5, deepxde=180),
    *_jobs("cylinder", 1e-3, reduced=180, solve=30, ngsolve=70),
    *_jobs("duty", 1e-3, reduced=35, solve=10),
    *_jobs("manifold", 3e-3, reduced=330, solve=40, ngsolve=110),
    *_jobs("spreader", 1e-3, commands=70),
]
TRAPS = [
    job
    for name in ("heat", "resonance", "sliver", "line", "threshold", "ring")
    for job in _jobs(name, 1e-3, trap=25)
]
# On the page beside the results.
FURTHER = [
    *_jobs("reaction", 1e-3, deep=70, reduced=10),
    *_jobs("pipe", 1e-3, reduced=35),
    *_jobs("quench", 1e-3, reduced=50),
    *_jobs("cavity", 1e-3, reduced=35),
    *(job for name in ("notch", "insert", "wall") for job in _jobs(name, 1e-3, reduced=25)),
    *(job for name in ("kirsch", "electrode", "wavy") for job in _jobs(name, 1e-3, reduced=50)),
    *(
        job
        for name in ("convection", "reaction", "reaction_diffusion", "helmholtz")
        for job in _jobs(name, 1e-4, reduced=30)
    ),
    *_jobs("cdr", 1e-4, reduced=90),
    *_jobs("heatsink", 1e-4, reduced=70),
    *_jobs("pipe", 1e-4, reduced=120),
]
# The last release, on the same problems.
RELEASE = "460e793"
PAST_SOLVES = [
    *_jobs("heatsink", 1e-3, past_solve=10),
    *_jobs("pipe", 3e-3, past_solve=5),
    *_jobs("blocks", 1e-3, past_solve=5),
    *_jobs("cylinder", 1e-3, past_solve=40),
    *_jobs("manifold", 3e-3, past_solve=50),
]
PAST_FAMILIES = [*_jobs("pipe", 3e-3, past_phase1=240), *_jobs("heatsink", 3e-3, past_phase1=500)]
JOBS = [*MAIN[:-4], *TRAPS, *MAIN[-4:], *PAST_SOLVES, *FURTHER, *PAST_FAMILIES]

HEADLINE = ("heatsink", "pipe", "cylinder", "tiles", "burgers", "reactor")
PLOTTED = ("pipe", "burgers", "reactor")
