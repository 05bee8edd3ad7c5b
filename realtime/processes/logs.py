"""Where the log of our own processes goes. A program that uses the Python interface configures `logging` itself."""

import logging
import os
import sys

# Helper processes inherit this, and so log as their parent does.
VERBOSE_VARIABLE = "STEREOMOCAP_VERBOSE"
# Other libraries stay quiet even when verbose, as their messages can hold a camera's address with its password.
OUR_LOGGERS = ("stereomocap", "gui", "offline", "realtime", "capture", "calib", "body", "stereomocap_base")
VERBOSE_FORMAT = "%(asctime)s.%(msecs)03d %(levelname)s %(name)s: %(message)s"


def is_verbose() -> bool:
    return bool(os.environ.get(VERBOSE_VARIABLE))


def configure(verbose: bool = False) -> None:
    """Sends warnings to standard error. If `verbose`, every decision and every traceback goes there too."""
    if verbose:
        os.environ[VERBOSE_VARIABLE] = "1"
    handler = logging.StreamHandler(sys.stderr)
    if is_verbose():
        handler.setFormatter(logging.Formatter(VERBOSE_FORMAT, "%H:%M:%S"))
    for logger in map(logging.getLogger, OUR_LOGGERS):
        logger.handlers = [handler] if is_verbose() else []  # with no handler, `logging` prints warnings plainly
        logger.setLevel(logging.DEBUG if is_verbose() else logging.NOTSET)
