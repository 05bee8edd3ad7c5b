"""The command line: gathers the commands, and turns every failure into one line on standard error."""

import importlib
import os
import pkgutil
import sys

import typer

from stereomocap import commands

# A frame's matrices are small, and threaded linear algebra would only fight the detector for the cores.
SINGLE_THREADED = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def build() -> typer.Typer:
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    for module in pkgutil.iter_modules(commands.__path__):
        command = importlib.import_module(f"{commands.__name__}.{module.name}").command
        if module.name == "window":
            app.callback(invoke_without_command=True)(command)
        else:
            app.command(module.name)(command)
    return app


def main() -> None:
    for name in SINGLE_THREADED:
        os.environ.setdefault(name, "1")
    from body.errors import UserError

    try:
        sys.exit(build()(prog_name="stereomocap", standalone_mode=False) or 0)
    except (UserError, OSError) as error:
        sys.exit(f"stereomocap: {error}")
