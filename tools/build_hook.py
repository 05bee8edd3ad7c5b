"""Stops pip, pipx and uv on a computer that is not supported, before they fetch or compile anything."""

import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class SupportCheck(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        supported = runpy.run_path(str(Path(self.root, "tools", "supported.py")))
        if problem := supported["problem"](supported["this_machine"]()):
            raise SystemExit(f"stereomocap: {problem}")
