"""Accuracy on shapes and hard problems, whose right values are tables from other solvers."""
