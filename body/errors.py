"""The one error that is shown to users. It lives in the lowest layer so that every layer can raise it."""

DEBUG_VARIABLE = "STEREOMOCAP_DEBUG"


class UserError(Exception):
    """Something the user can put right. The message is one line: the cause, then the remedy."""


def explain(error: Exception) -> str:
    """Any failure's cause and remedy."""
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'}: {error.strerror or error}: check the path, its permissions and the disk"
    if isinstance(error, MemoryError):
        return "out of memory: close other programs, or work on a shorter take"
    return f"internal error ({type(error).__name__}: {error}): run it again with {DEBUG_VARIABLE}=1 and report that"
