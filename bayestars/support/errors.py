"""The one exception that bad input raises."""

from bayestars.support.wording import printable


class InputError(ValueError):
    """The input cannot be used. The message is one line that names the cause and the cure."""

    def __init__(self, message: str = "") -> None:
        super().__init__(printable(message))  # it may quote a file's name or header
