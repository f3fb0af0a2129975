"""Solves for a network's error on a box, by least squares on splines."""
