"""The ways in which a solve can end without an answer."""

from typing import Any


class Unsolved(Exception):
    """The splines' equations could not be solved. Those of a finer mesh may be."""


class TooCostly(Unsolved):
    """The solve has used up the time or the memory that it may take."""


class NoAnswer(Unsolved):
    """The problem itself has no one answer. The message is a whole sentence for the user."""


class NotUnique(NoAnswer):
    """A solution can change at no cost. `solved` is one, if any was found."""

    def __init__(self, field: str, solved: Any = None):
        super().__init__(
            f"The problem has no unique solution here, or nearly none: '{field}' can change while "
            f"the equations and conditions barely do. Give '{field}' a value on some face or at a "
            "point, or move μ away from a resonance or an instability."
        )
        self.solved = solved


class NoneAdmitted(NoAnswer):
    """No solution was found that the constraints and the unknowns' intervals admit."""


class Several(NoAnswer):
    """Solutions that lie apart all meet the problem."""


class TooFewModes(NoAnswer):
    """The unknown's range holds fewer modes than were asked for."""


class Unbalanced(NoAnswer):
    """A pin that should only fix a level takes up what the rest of the problem leaves over."""
