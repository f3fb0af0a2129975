"""The studies by name, in the order in which they run."""

from collections.abc import Callable
from typing import NamedTuple

from experiments.paper.sizes import Size
from experiments.paper.studies import accuracy, preliminary, progress, reduced, structure
from experiments.paper.studies.jobs import Job


class Study(NamedTuple):
    jobs: Callable[[Size], list[Job]]
    subject: str


STUDIES = {
    "failure_modes": Study(accuracy.failure_modes, "Three hard problems, all methods"),
    "general": Study(accuracy.general, "Six general cases, and Helmholtz"),
    "adjusted": Study(accuracy.adjusted, "Settings for each problem that `paper` misses"),
    "many_queries": Study(accuracy.many_queries, "150 unseen β"),
    "epochs": Study(progress.epochs, "Epochs to an absolute error of 0.05"),
    "speed": Study(progress.speed, "The time of one epoch"),
    "ranks": Study(structure.ranks, "Ranks and diagonals against μ"),
    "ablations": Study(accuracy.ablations, "The paper's ablations"),
    "curves": Study(progress.curves, "Loss and error during both phases"),
    "pictures": Study(structure.pictures, "Pictures of solutions"),
    "preliminary": Study(preliminary.preliminary, "Truncation on Burgers; bases and ranks"),
    "reduced_order": Study(reduced.reduced_order, "POD-Galerkin"),
    "ingredients": Study(accuracy.ingredients, "What each part of `tuned` is worth"),
}
