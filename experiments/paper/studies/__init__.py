"""The studies by name, in the order in which they run."""

from collections.abc import Callable
from typing import NamedTuple

from experiments.paper.sizes import Size
from experiments.paper.studies import accuracy, preliminary, progress, reduced, structure
from experiments.paper.studies.jobs import Job


class Study(NamedTuple):
    jobs: Callable[[Size], list[Job]]
    subject: str
    # Core-minutes at full size after the studies above it: its steps times the cost of a step.
    minutes: int


STUDIES = {
    "failure_modes": Study(accuracy.failure_modes, "Three hard problems, all methods", 780),
    "longer": Study(accuracy.longer, "Baselines trained five times as long", 0),
    "general": Study(accuracy.general, "Six general cases, and Helmholtz", 530),
    "many_queries": Study(accuracy.many_queries, "150 unseen β", 100),
    "epochs": Study(progress.epochs, "Epochs to an absolute error of 0.05", 45),
    "speed": Study(progress.speed, "The time of one epoch", 1),
    "ranks": Study(structure.ranks, "Ranks and diagonals against μ", 30),
    "ablations": Study(accuracy.ablations, "The paper's ablations", 30),
    "curves": Study(progress.curves, "Loss and error during both phases", 10),
    "pictures": Study(structure.pictures, "Pictures of solutions", 1),
    "preliminary": Study(preliminary.preliminary, "Truncation on Burgers; bases and ranks", 50),
    "reduced_order": Study(reduced.reduced_order, "POD-Galerkin", 1),
    "ingredients": Study(accuracy.ingredients, "What each part of `tuned` is worth", 180),
}
