"""A live session: cameras in, poses out. The command line and the window both drive it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from calib.camera import Rig
from calib.setup import Setup
from capture.detection import Detection
from capture.picture import Picture
from capture.source import Source
from realtime.settings import Settings
from realtime.state import Pose, Status


class PoseSink(Protocol):
    def send(self, pose: Pose) -> None:
        """Must never block."""

    def close(self) -> None: ...


@dataclass(frozen=True, eq=False)
class CameraView:
    """One camera just now. `picture` is the newest frame, and `detection` is in the pixels of `picture.size`.

    `fault` says why no frames come, or is empty. `invitation` is an address to show as a QR code.
    """

    name: str
    picture: Picture | None = None
    detection: Detection | None = None
    frame_rate: float = 0.0
    detection_rate: float = 0.0
    latency_s: float | None = None
    frames: int = 0
    dropped: int = 0
    fault: str = ""
    invitation: str | None = None


class Session:
    """Every method may be called from any thread. Only `stop` and `wait` block."""

    setup: Setup | None  # None until every camera has given a frame
    pose: Pose | None
    status: Status
    pose_rate: float
    running: bool
    error: Exception | None  # why it stopped by itself; None at the end of a file
    recording: Path | None
    recorded_s: float
    last_take: Path | None
    sinks: tuple[PoseSink, ...]

    def __init__(
        self,
        sources: Sequence[Source],
        settings: Settings | None = None,
        seconds: float | None = None,
        notify: Callable[[str], None] | None = None,
    ) -> None: ...
    @classmethod
    def open(
        cls,
        sources: Sequence[str],
        settings: Settings | None = None,
        seconds: float | None = None,
        notify: Callable[[str], None] | None = None,
    ) -> "Session":
        raise NotImplementedError

    def start(self) -> None: ...
    def stop(self) -> None: ...
    def wait(self, timeout_s: float | None = None) -> bool:
        raise NotImplementedError

    def cameras(self) -> tuple[CameraView, ...]:
        raise NotImplementedError

    def take_notices(self) -> list[str]:
        raise NotImplementedError

    def start_recording(self, folder: Path | None = None, overwrite: bool = False) -> Path:
        raise NotImplementedError

    def stop_recording(self) -> None: ...
    def attach(self, sink: PoseSink) -> None: ...
    def detach(self, sink: PoseSink) -> None: ...
    def recalibrate(self) -> None: ...
    def lock(self, locked: bool) -> None: ...
    def set_floor(self) -> None: ...
    def follow(self, camera: int, pixel_xy: tuple[float, float]) -> None: ...
    def load(self, rig: Rig) -> None: ...
