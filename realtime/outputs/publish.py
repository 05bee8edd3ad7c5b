"""Poses as JSON on a ZeroMQ PUB socket, for the user's own programs."""

import re

import zmq

from body.hands.skeleton import HAND_JOINTS
from body.skeleton import JOINTS
from calib.geometry.camera import unplaced
from capture import serialisation
from capture.serialisation import Record
from realtime.state import Pose
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.errors import UserError

VERSION = 1
# Poses wait here for a stalled subscriber for about two seconds at 30 a second, and about one in the system's buffer.
MOST_WAITING = 60
SEND_BUFFER_BYTES = 32_768
# Subscribers send nothing but their subscriptions.
LARGEST_SUBSCRIPTION_BYTES = 4096
LAST_POSES_MS = 200


def message(pose: Pose) -> bytes:
    """Person 0, and any further people under `others`. `unplaced` numbers the cameras that a rig has no place for."""
    record = {"version": VERSION, "time": pose.time_s, **_person(pose), "unplaced": unplaced(pose.rig)}
    if pose.others:
        record["others"] = [{"person": number, **_person(each)} for number, each in enumerate(pose.others, 1)]
    return serialisation.dumps(record)


def _person(pose: Pose) -> Record:
    """`joints` and `hands` hold only those that are known."""
    record = {
        "state": str(pose.state),
        "fresh": bool(pose.fresh),
        "joints": _known(JOINTS, pose.points),
        "views": dict(zip(JOINTS, pose.views.tolist(), strict=True)),
    }
    if pose.hands:
        record["hands"] = _known(HAND_JOINTS, pose.hands.points)
        record["hand_views"] = dict(zip(HAND_JOINTS, pose.hands.views.tolist(), strict=True))
    return record


def _known(names: tuple[str, ...], points: Array) -> Record:
    rounded = points.round(serialisation.METRES).tolist()
    return {name: point for name, point, has in zip(names, rounded, is_known(points), strict=True) if has}


class Publisher:
    """`address` is tcp://HOST:PORT, or a port alone for loopback, or ipc://PATH."""

    def __init__(self, address: str) -> None:
        match = re.fullmatch(r"(?:tcp://)?(?:(\S+):)?(\d{1,5})", address.strip())
        if not address.startswith("ipc://"):
            if not match or not 0 < int(match[2]) < 2**16 or "://" in (match[1] or ""):
                raise UserError(f"--publish {address!r} is not an address: write it like tcp://127.0.0.1:5555")
            address = f"tcp://{'127.0.0.1' if match[1] in (None, 'localhost') else match[1]}:{match[2]}"
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.setsockopt(zmq.SNDHWM, MOST_WAITING)
        self._socket.setsockopt(zmq.SNDBUF, SEND_BUFFER_BYTES)
        self._socket.setsockopt(zmq.MAXMSGSIZE, LARGEST_SUBSCRIPTION_BYTES)
        self._socket.setsockopt(zmq.IPV6, "[" in address)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            remedy = "choose another port" if error.errno == zmq.EADDRINUSE else "name an address of this computer"
            raise UserError(f"cannot publish on {address} ({zmq.strerror(error.errno or 0)}): {remedy}") from None

    def send(self, pose: Pose) -> None:
        self._socket.send(message(pose), zmq.NOBLOCK)

    def close(self) -> None:
        self._context.destroy(linger=LAST_POSES_MS)
