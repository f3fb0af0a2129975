"""Optax transformations that optax lacks. Nothing here knows of PDEs."""
