"""The one error that is shown to users. It lives in the lowest layer so that every layer can raise it."""


class UserError(Exception):
    """Something the user can put right. The message is one line: the cause, then the remedy."""
