"""Accuracy on shapes and hard problems, whose reference values are tables from other solvers."""
