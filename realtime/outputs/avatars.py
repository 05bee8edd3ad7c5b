"""Live poses for avatars, as OSC over UDP: the VMC protocol, and VRChat's trackers."""

import contextlib
import itertools
import queue
import re
import socket
import threading
import warnings
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np
from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message import OscMessage
from pythonosc.osc_message_builder import OscMessageBuilder
from scipy.spatial.transform import Rotation

from body.animation.bone_rotations import Poser, posable
from body.animation.fingers import FingerPoser, with_fingers
from body.animation.humanoid import BONES, UNITY_FROM_WORLD, Animation, Humanoid
from body.hands.skeleton import landmarks_of
from realtime.state import Pose
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

VMC_PORT = 39539
VRCHAT_PORT = 9000
VRCHAT_REMINDER = "VRChat ignores trackers until OSC is switched on there: Action Menu, Options, OSC, Enabled."
AVATAR_HEIGHTS_M = (0.1, 10.0)
# The figure's sizes are the median of this many poses, one from every so often, so that they settle and then hold.
SIZING_POSES = 40
SIZING_EVERY_S = 0.25
# A datagram longer than this is split on the way through Ethernet or Wi-Fi, and lost if any piece is.
LONGEST_DATAGRAM = 1400
# The bone that each of VRChat's eight trackers is worn on: hip, feet, chest, knees, elbows.
TRACKED_BONES = ("Hips", "LeftFoot", "RightFoot", "UpperChest")
TRACKED_JOINTS = {f"{s}Lower{limb}": f"{s}Upper{limb}" for limb in ("Leg", "Arm") for s in ("Left", "Right")}
# The trackers' numbers, by the names that users choose them by.
TRACKERS = {"hips": (1,), "feet": (2, 3), "chest": (4,), "knees": (5, 6), "elbows": (7, 8)}


class AvatarSink(ABC):
    """Poses a figure and sends it, on a thread of its own. If that falls behind, the newest pose wins.

    The figure is that of the `person` with that number. Any thread may set another, whose figure starts afresh.
    """

    option: str
    usual_port: int
    sends_fingers = False

    def __init__(self, address: str, person: int = 0) -> None:
        """`address` is HOST:PORT, or either alone."""
        family, self._receiver = self._resolved(address)
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setblocking(False)
        self.address = address
        self.person = person
        self._poses: queue.SimpleQueue[tuple[int, Pose] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=self.option, daemon=True)
        self._thread.start()

    def send(self, pose: Pose) -> None:
        person = self.person
        if person < len(pose.people):
            self._poses.put((person, pose.people[person]))

    def close(self) -> None:
        self._poses.put(None)
        self._thread.join()

    @abstractmethod
    def _datagrams(self, animation: Animation) -> Iterator[bytes]:
        """What is sent for an animation of one frame."""

    def _resolved(self, address: str) -> tuple[int, tuple]:
        found = re.fullmatch(r"(?!\d+$)(\[[\da-fA-F:]+\]|[\w.-]+)?(?::(\d{1,5}))?|(\d{1,5})", address.strip())
        port = int(found[2] or found[3] or self.usual_port) if found else 0
        if not found or not address.strip() or not 0 < port < 65536:
            raise UserError(f"{self.option} {address!r} is not HOST:PORT: write it like 127.0.0.1:{self.usual_port}")
        host = (found[1] or "127.0.0.1").strip("[]")
        try:
            candidates = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            raise UserError(f"{self.option}: no computer is called {host!r}: give the receiver's IP address") from None
        family, *_, receiver = min(
            candidates, key=lambda candidate: candidate[0] != socket.AF_INET
        )  # receivers listen on IPv4
        return family, receiver

    def _newest(self) -> Iterator[tuple[int, Pose]]:
        """Poses, each after the number of its person."""
        closed = False
        while not closed:
            waiting = [self._poses.get(), *(self._poses.get() for _ in range(self._poses.qsize()))]
            closed = any(each is None for each in waiting)
            if usable := [each for each in waiting if each and posable(each[1].points)]:
                yield usable[-1]

    def _run(self) -> None:
        with self._socket:
            for _, run in itertools.groupby(self._newest(), key=lambda each: each[0]):
                self._animate(pose for _, pose in run)

    def _animate(self, poses: Iterable[Pose]) -> None:
        """One person's."""
        poser = Poser()
        finger_poser = FingerPoser()
        sized_s = -np.inf
        samples: deque[Array] = deque(maxlen=SIZING_POSES)
        hand_samples: deque[Array] = deque(maxlen=SIZING_POSES)
        for pose in poses:
            hands = landmarks_of(pose.points, pose.hands.points) if pose.hands and self.sends_fingers else None
            if abs(pose.time_s - sized_s) >= SIZING_EVERY_S:
                samples.append(pose.points)
                humanoid = Humanoid.fitted(np.array(samples))
                fingered = None
                if hands is not None:
                    hand_samples.append(hands)
                    fingered = with_fingers(humanoid, np.array(hand_samples))
                sized_s = pose.time_s
            animation = poser.pose(humanoid, np.array([pose.time_s]), pose.points[None])
            if hands is not None and fingered:
                animation = finger_poser.pose(fingered, animation, hands[None])
            for datagram in self._datagrams(animation):
                with contextlib.suppress(OSError):  # nobody is listening, or the network is busy or down
                    self._socket.sendto(datagram, self._receiver)


class VmcSink(AvatarSink):
    """Every bone's position and rotation in its parent's frame, on Unity's axes, with no rotation in the T-pose.

    A receiver has one switch for all bones' positions, that of the hips too. So the hips' travel from their place at
    rest goes in the root's position, and an avatar that keeps its own proportions still walks, jumps and crouches.
    """

    option = "--vmc"
    usual_port = VMC_PORT
    sends_fingers = True

    def __init__(self, address: str, person: int = 0, avatar_height_m: float | None = None) -> None:
        """With the avatar's height, every position is scaled to it, which keeps its feet on the floor."""
        if avatar_height_m is not None and not AVATAR_HEIGHTS_M[0] <= avatar_height_m <= AVATAR_HEIGHTS_M[1]:
            raise UserError(f"--avatar-height {avatar_height_m:g} is not an avatar's height: give metres, like 1.5")
        self._avatar_height_m = avatar_height_m
        super().__init__(address, person)

    def _datagrams(self, animation: Animation) -> Iterator[bytes]:
        humanoid = animation.humanoid
        scale = self._avatar_height_m / humanoid.tips[:, 2].max() if self._avatar_height_m else 1.0
        travel, *positions = (
            scale * np.vstack([animation.root - humanoid.rest[0], humanoid.offsets]) @ UNITY_FROM_WORLD.T
        )
        transforms = np.hstack([positions, animation.local_quaternions(UNITY_FROM_WORLD)[0]]).tolist()
        messages = [_message("/VMC/Ext/Root/Pos", "root", *travel.tolist(), 0.0, 0.0, 0.0, 1.0)]
        for name, row in zip(humanoid.bones, transforms, strict=True):
            messages.append(_message("/VMC/Ext/Bone/Pos", name, *row))
        messages += [_message("/VMC/Ext/OK", 1), _message("/VMC/Ext/T", float(animation.time_s[0]))]
        per_bundle = (LONGEST_DATAGRAM - 16) // (4 + max(message.size for message in messages))
        for start in range(0, len(messages), per_bundle):
            bundle = OscBundleBuilder(IMMEDIATELY)
            for message in messages[start : start + per_bundle]:
                bundle.add_content(message)  # type: ignore[arg-type]
            yield bundle.build().dgram


class VrchatSink(AvatarSink):
    """Up to eight trackers, and the head, by which VRChat lines our world up with its own."""

    option = "--vrchat"
    usual_port = VRCHAT_PORT

    def __init__(self, address: str, trackers: str | None = None, person: int = 0) -> None:
        """`trackers` names some of `TRACKERS`, with commas between. By default all are sent."""
        names = list(TRACKERS) if trackers is None else [each.strip() for each in trackers.lower().split(",")]
        if not TRACKERS.keys() >= set(names):
            raise UserError(f"--vrchat-trackers {trackers!r} is not understood: give some of {','.join(TRACKERS)}")
        self._sent = {"head", *(number for name in names for number in TRACKERS[name])}
        super().__init__(address, person)

    def _datagrams(self, animation: Animation) -> Iterator[bytes]:
        position_bones = (*TRACKED_BONES, *TRACKED_JOINTS, "Head")
        rotation_bones = (*TRACKED_BONES, *TRACKED_JOINTS.values(), "Head")
        positions = animation.positions()[0, [BONES.index(name) for name in position_bones]] @ UNITY_FROM_WORLD.T
        rotations = (
            UNITY_FROM_WORLD
            @ animation.rotations[0, [BONES.index(name) for name in rotation_bones]]
            @ UNITY_FROM_WORLD.T
        )
        angles = _unity_euler_deg(rotations)
        for tracker, position, angle in zip(
            [*range(1, len(position_bones)), "head"], positions.tolist(), angles.tolist(), strict=True
        ):
            if tracker in self._sent:
                yield _message(f"/tracking/trackers/{tracker}/position", *position).dgram
                yield _message(f"/tracking/trackers/{tracker}/rotation", *angle).dgram


def _unity_euler_deg(rotations: Array) -> Array:
    """Angles (..., xyz) that are applied about the world's Z, then X, then Y."""
    with warnings.catch_warnings(action="ignore"):  # at a gimbal lock the angles are not unique, but are right
        return Rotation.from_matrix(rotations).as_euler("zxy", degrees=True)[..., [1, 2, 0]]


def _message(address: str, *values: str | float) -> OscMessage:
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value)
    return builder.build()
