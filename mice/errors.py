"""The failures that are reported to a user in a line or two, with no traceback."""


class MiceError(Exception):
    """A failure whose message names its cause and its remedy."""


class InputError(MiceError, ValueError):
    """The data or the settings cannot be used.

    Args:
        message: The cause and the remedy.

    Returns:
        An exception that is also a `ValueError`.

    Example:
        >>> mice.Chain(steps=0)
        Traceback (most recent call last):
        mice.errors.InputError: chain.steps is 0; give a whole number from 1 to 1,000,000,000.
    """


class UnsuitedError(InputError):
    """The data breaks one method's assumptions. Under `method=auto` another then takes over."""

    def __init__(self, cause: str, remedy: str = "Use method=chain.") -> None:
        super().__init__(f"{cause} {remedy}".strip())
        self.cause = cause


class RunError(MiceError, RuntimeError):
    """A run could not finish. The levels that it had finished are kept."""
