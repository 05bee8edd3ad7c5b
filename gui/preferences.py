"""What the window remembers from one run to the next."""

import contextlib
from typing import Any, TypeVar

import platformdirs

from capture import serialisation
from capture.take.take_files import replace_file

T = TypeVar("T")


class Preferences:
    """A file that is missing, damaged or cannot be written costs only what was remembered."""

    def __init__(self) -> None:
        self._path = platformdirs.user_config_path("stereomocap", appauthor=False) / "window.json"
        self._values: dict[str, Any] = {}
        with contextlib.suppress(OSError, ValueError):
            self._values = serialisation.loads(self._path.read_bytes())

    def get(self, key: str, default: T) -> T:
        value = self._values.get(key)
        return value if type(value) is type(default) else default  # type: ignore[return-value]

    def set(self, key: str, value: object) -> None:
        self._values[key] = value

    def save(self) -> None:
        with contextlib.suppress(OSError, TypeError):
            self._path.parent.mkdir(parents=True, exist_ok=True)
            replace_file(self._path, [serialisation.dumps(dict(self._values), pretty=True)])
