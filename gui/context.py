"""What every page of the window shares."""

import threading
from dataclasses import dataclass, field

from gui.background import Background
from gui.memory import Memory
from gui.notices import Notices


@dataclass(frozen=True)
class Context:
    notices: Notices
    background: Background
    memory: Memory
    capturing: threading.Event = field(default_factory=threading.Event)
