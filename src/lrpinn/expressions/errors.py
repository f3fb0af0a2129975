"""What lrpinn raises and warns with."""


class LrpinnError(Exception):
    """Bad input. The message names the place, the cause and the mend."""


class LrpinnWarning(UserWarning):
    """Something that may make an answer less useful, but does not stop the work."""
