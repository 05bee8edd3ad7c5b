"""The session's end of the detector process. Each camera has one frame out at most, and its newest waiting."""

import contextlib
import os
import shutil
import tempfile
import threading
import time
from dataclasses import dataclass, field

import zmq

from body.errors import DEBUG_VARIABLE, UserError
from capture.detection import Detection, Hint
from capture.models import ModelChoice, Notify
from capture.picture import Picture
from capture.records import Record
from realtime.live import messages
from realtime.live.shelf import Shelf
from realtime.processes import child

# The slowest frame, with the heavy model and background features on a busy machine, takes about a second.
HUNG_S = 8.0
# A detector that dies this often without one detection in between will not get better.
MOST_DEATHS = 3
# Room for "/frames_31_NNNN" after the folder's name.
SOCKET_NAME_LENGTH = 20


@dataclass(eq=False)
class _Lane:
    socket: zmq.Socket
    shelf: Shelf | None
    answers: messages.Answers
    is_ready: bool = False
    # The time of the frame that is out, from when it is sent until `release`.
    out_s: float | None = None
    sent_s: float = 0.0
    waiting: tuple[float, Picture, tuple[int, int]] | None = None
    hint: Hint = field(default_factory=Hint)


class DetectorLink:
    """`offer` may be called from any thread; the rest belongs to one."""

    def __init__(self, model: ModelChoice, names: list[str], notify: Notify) -> None:
        self._model, self._names, self._notify = model, names, notify
        self._context, self._lock = zmq.Context(), threading.Lock()
        self._context.setsockopt(zmq.LINGER, 0)
        self._folder, self._shelves = _socket_folder(), [Shelf.make() for _ in names]
        self._deaths = self._starts = 0
        self._warned: set[int] = set()
        self._lanes: list[_Lane] = []
        self._start()

    @property
    def is_ready(self) -> bool:
        return all(lane.is_ready for lane in self._lanes)

    def times_out(self) -> dict[int, float]:
        """The time of each frame that has been sent and not yet released, by camera."""
        with self._lock:
            return {camera: lane.out_s for camera, lane in enumerate(self._lanes) if lane.out_s is not None}

    def offer(self, camera: int, time_s: float, picture: Picture, size: tuple[int, int]) -> None:
        with self._lock:
            if self._lanes:
                self._lanes[camera].waiting = (time_s, picture, size)
                self._send(self._lanes[camera])

    def release(self, camera: int, hint: Hint | None = None) -> None:
        """Lets the camera's next frame go, with this hint."""
        with self._lock:
            lane = self._lanes[camera]
            lane.out_s, lane.hint = None, hint or lane.hint
            self._send(lane)

    def receive(self, timeout_s: float) -> Detection | None:
        """The next detection, if one comes in time. A process that has died or hung is replaced."""
        if self._replies.poll(round(1000 * timeout_s)):
            return self._read(messages.unpack(self._replies.recv()))
        now_s = time.perf_counter()
        if self._process.poll() is not None:
            self._restart(f"it ended with status {self._process.returncode}")
        elif any(now_s - self._lanes[camera].sent_s > HUNG_S for camera in self.times_out()):
            self._restart("it gave no answer")
        return None

    def close(self) -> None:
        self._stop()
        self._context.term()
        for shelf in filter(None, self._shelves):
            shelf.close()
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _read(self, reply: Record) -> Detection | None:
        if "refusal" in reply:
            raise UserError(reply["refusal"])
        if "error" in reply:
            self._restart(reply["error"])
            return None
        camera = reply["camera"]
        if "detection" in reply:
            self._deaths = 0
            return self._lanes[camera].answers.read(reply)
        if "broken" in reply and camera not in self._warned:
            self._warned.add(camera)
            self._notify(f"{self._names[camera]} sent a picture that cannot be decoded, which was left out")
        self._lanes[camera].is_ready = True
        self.release(camera)
        return None

    def _send(self, lane: _Lane) -> None:
        if lane.is_ready and lane.out_s is None and lane.waiting:
            with contextlib.suppress(zmq.Again):  # the process has just died
                parts = messages.Request(*lane.waiting, lane.hint).to_parts(lane.shelf)
                lane.socket.send_multipart(parts, zmq.NOBLOCK, copy=False)
                lane.out_s, lane.sent_s, lane.waiting = lane.waiting[0], time.perf_counter(), None

    def _start(self) -> None:
        self._starts += 1
        self._replies = self._bound(zmq.PULL, "replies")
        lanes = [
            _Lane(self._bound(zmq.PUSH, f"frames_{camera}"), shelf, messages.Answers(camera))
            for camera, shelf in enumerate(self._shelves)
        ]
        orders = {
            "model": self._model.name,
            "models": self._model.folder,
            "folder": self._folder,
            "replies": self._replies.getsockopt_string(zmq.LAST_ENDPOINT),
            "frames": [lane.socket.getsockopt_string(zmq.LAST_ENDPOINT) for lane in lanes],
            "shelves": [shelf and shelf.descriptor for shelf in self._shelves],
        }
        descriptors = [shelf.descriptor for shelf in self._shelves if shelf]
        self._process = child.spawn("realtime.live.detector_process", descriptors)
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(messages.pack(orders) + b"\n")
            self._process.stdin.flush()
        with self._lock:
            self._lanes = lanes

    def _bound(self, kind: int, name: str) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.setsockopt(zmq.MAXMSGSIZE, messages.LARGEST_REPLY_BYTES)
        socket.bind(f"ipc://{self._folder}/{name}_{self._starts}" if self._folder else "tcp://127.0.0.1:*")
        return socket

    def _stop(self) -> None:
        with self._lock:
            lanes, self._lanes = self._lanes, []
        child.end(self._process)
        for socket in (self._replies, *(lane.socket for lane in lanes)):
            socket.close()

    def _restart(self, cause: str) -> None:
        self._deaths += 1
        if self._deaths > MOST_DEATHS:
            raise UserError(f"the detector keeps failing ({cause}): run with {DEBUG_VARIABLE}=1 to see why")
        self._notify(f"The detector stopped ({cause}), and is being started again")
        self._stop()
        self._start()


def _socket_folder() -> str | None:
    """A folder for sockets that only this user can reach; None where loopback TCP has to do instead."""
    if os.name != "posix" or not zmq.has("ipc"):
        return None
    with contextlib.suppress(OSError):
        folder = tempfile.mkdtemp(prefix="stereomocap-")
        if folder.isascii() and len(folder) + SOCKET_NAME_LENGTH <= zmq.IPC_PATH_MAX_LEN:
            return folder
        os.rmdir(folder)
    return None
