"""Shapes from files: reading them, tidying them, and placing them in a problem."""
