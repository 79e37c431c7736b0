"""The error of a run that could not start or go on."""


class RunError(Exception):
    """A run could not start or go on.

    The input was sound, but the machine lacks something, an agent raised an exception, or a process
    died. The message says why, and how to mend it if that is known.
    """
