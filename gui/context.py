"""What every page of the window shares."""

import threading
from dataclasses import dataclass, field

from gui.notices import Notices
from gui.preferences import Preferences
from gui.task_runner import TaskRunner


@dataclass(frozen=True)
class Context:
    notices: Notices
    tasks: TaskRunner
    preferences: Preferences
    capturing: threading.Event = field(default_factory=threading.Event)
