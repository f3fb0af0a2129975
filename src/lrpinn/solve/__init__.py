"""Both phases, the error estimate, and their results."""
