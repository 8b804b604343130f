"""The failures that are reported to a user in a line or two, with no traceback."""


class MiceError(Exception):
    """A failure whose message names its cause and its remedy."""


class InputError(MiceError, ValueError):
    """The data or the settings cannot be used."""


class RunError(MiceError, RuntimeError):
    """A run could not finish. The levels that it had finished are kept."""
