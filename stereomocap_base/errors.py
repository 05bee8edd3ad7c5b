"""How any layer speaks to the user: by the one error that is shown, or by a notice."""

import sys
from collections.abc import Callable

Notify = Callable[[str], None]

DEBUG_VARIABLE = "STEREOMOCAP_DEBUG"


class UserError(Exception):
    """Something the user can put right. The message is one line: the cause, then the remedy."""


def say_on_stderr(text: str) -> None:
    """The default `Notify`."""
    print(text, file=sys.stderr, flush=True)


def explain(error: Exception) -> str:
    """Any failure's cause and remedy."""
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'}: {error.strerror or error}: check the path, its permissions and the disk"
    if isinstance(error, MemoryError):
        return "out of memory: close other programs, or work on a shorter take"
    return f"internal error ({type(error).__name__}: {error}): run it again with {DEBUG_VARIABLE}=1 and report that"
