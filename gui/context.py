"""What every page of the window shares."""

from dataclasses import dataclass

from gui.background import Background
from gui.memory import Memory
from gui.notices import Notices


@dataclass(frozen=True)
class Context:
    notices: Notices
    background: Background
    memory: Memory
