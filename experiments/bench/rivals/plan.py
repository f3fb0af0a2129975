"""The terms of the comparison."""

PROBLEMS = ("burgers", "cdr", "notch", "wavy")
# Each network's CPU time for training, and the spline solves of POD and of the snapshots.
SECONDS, SOLVES = 30, 64
