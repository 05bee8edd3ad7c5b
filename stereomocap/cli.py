"""The command line: gathers the commands, and turns every failure into one line on standard error."""

import functools
import importlib
import inspect
import io
import os
import pkgutil
import sys
from collections.abc import Callable
from typing import Any

import typer

from realtime.processes import logs
from realtime.processes.child import SINGLE_THREADED
from stereomocap import commands, options
from stereomocap_base.errors import DEBUG_VARIABLE, explain

FAILED = 1
MISUSED = 2
INTERRUPTED = 130


def build() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        command = _with_verbose(importlib.import_module(f"{commands.__name__}.{module.name}").command)
        if module.name == "window":
            app.callback(invoke_without_command=True)(command)
        else:
            app.command(module.name)(command)
    return app


def _with_verbose(command: Callable[..., None]) -> Callable[..., None]:
    """The same command with `--verbose`, which every command takes."""

    @functools.wraps(command)
    def logged(*, verbose: bool, **arguments: Any) -> None:
        logs.configure(verbose)
        command(**arguments)

    signature = inspect.signature(command)
    verbose = inspect.Parameter("verbose", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=options.Verbose)
    logged.__signature__ = signature.replace(parameters=[*signature.parameters.values(), verbose])  # type: ignore[attr-defined]
    return logged


def run(arguments: list[str] | None = None) -> int:
    """Runs one command and gives its exit status."""
    try:
        return build()(arguments, prog_name="stereomocap", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        if os.environ.get(DEBUG_VARIABLE):
            raise
        is_misuse = isinstance(error, typer.TyperException)
        cause = _explain_misuse(error) if isinstance(error, typer.TyperException) else explain(error)
        print("stereomocap:", " ".join(cause.splitlines()), file=sys.stderr)
        return MISUSED if is_misuse else FAILED


def _explain_misuse(error: typer.TyperException) -> str:
    context = getattr(error, "ctx", None)
    return f"{error.format_message().rstrip('.')}: see `{context.command_path if context else 'stereomocap'} --help`"


def main() -> None:
    for name, value in SINGLE_THREADED.items():
        os.environ.setdefault(name, value)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a path may not fit the console's code page
    sys.exit(run())
