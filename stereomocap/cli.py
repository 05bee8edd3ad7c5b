"""The command line: gathers the commands, and turns every failure into one line on standard error."""

import importlib
import os
import pkgutil
import sys

import typer

from body.errors import UserError
from stereomocap import commands

# A frame's matrices are small, and threaded linear algebra would only fight the detector for the cores.
SINGLE_THREADED = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
DEBUG_VARIABLE = "STEREOMOCAP_DEBUG"
FAILED, MISUSED, INTERRUPTED = 1, 2, 130


def build() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        if module.name == "window":
            app.callback(invoke_without_command=True)(command)
        else:
            app.command(module.name)(command)
    return app


def run(arguments: list[str] | None = None) -> int:
    """Runs one command and gives its exit status."""
    try:
        return build()(arguments, prog_name="stereomocap", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        print("stereomocap:", " ".join(explain(error).splitlines()), file=sys.stderr)
        return MISUSED if isinstance(error, typer.TyperException) else FAILED


def explain(error: Exception) -> str:
    if isinstance(error, UserError):
        return str(error)
    if isinstance(error, typer.TyperException):
        context = getattr(error, "ctx", None)
        return (
            f"{error.format_message().rstrip('.')}: see `{context.command_path if context else 'stereomocap'} --help`"
        )
    if isinstance(error, OSError):
        return f"{error.filename or 'a file'}: {error.strerror or error}: check the path, its permissions and the disk"
    if isinstance(error, MemoryError):
        return "out of memory: close other programs, or work on a shorter take"
    return f"internal error ({type(error).__name__}: {error}): run it again with {DEBUG_VARIABLE}=1 and report that"


def main() -> None:
    for name in SINGLE_THREADED:
        os.environ.setdefault(name, "1")
    sys.exit(run())
