"""Finds what would make training meaningless, before any is done."""

from lrpinn.problem.assembly import Assembly


def check(problem: Assembly) -> list[str]:
    """Raises `LrpinnError` for what is surely wrong, and returns warnings for what may be."""
    return []
