"""What frgm3d raises and warns."""


class InputError(ValueError):
    """Bad input. The message names the file or argument, and the cause."""

    __module__ = "frgm3d"


class DisplayError(RuntimeError):
    """A window was asked for where none can be opened."""

    __module__ = "frgm3d"


class DataWarning(UserWarning):
    """Something was left out: rows that are not finite, fields that a format cannot hold, a scan that fits nowhere."""

    __module__ = "frgm3d"
