"""The error of a run that could not start or go on."""


class RunError(Exception):
    """A run could not start or go on. The message says why, and how to mend it if known."""
