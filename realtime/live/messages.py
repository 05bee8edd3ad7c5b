"""The ZeroMQ messages between a session and its detector process: JSON, and a picture's bytes.

The bytes go in the camera's shared buffer where there is one, and else follow as a second part.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from body.hands.skeleton import ARMS
from capture import serialisation
from capture.detection import ArmsTarget, Detection, Flow, Hint, Others, Target
from capture.image.picture import Picture
from capture.serialisation import Record
from realtime.live.shared_frames import SharedFrameBuffer

VERSION = 1
LARGEST_REPLY_BYTES = 16_000_000


def pack(record: Record) -> bytes:
    return serialisation.dumps({"version": VERSION} | record)


def unpack(message: bytes) -> Record:
    record = serialisation.loads(message)
    if record.get("version") != VERSION:
        raise ValueError("a message of another version")
    return record


@dataclass(frozen=True, eq=False)
class Request:
    """A frame to look at. Keypoints are wanted in the pixels of a picture of `size`."""

    time_s: float
    picture: Picture
    size: tuple[int, int]
    hint: Hint

    def to_parts(self, buffer: SharedFrameBuffer | None) -> list[bytes | memoryview]:
        picture = self.picture
        hint = self.hint
        header = {
            "time": self.time_s,
            "size": self.size,
            "encoding": picture.encoding,
            "shape": picture.data.shape,
            "stored_size": picture.stored_size,
            "orientation": serialisation.of_orientation(picture.orientation),
            "hint": vars(hint) | {"targets": list(map(vars, hint.targets)), "hands": list(map(vars, hint.hands))},
        }
        data = np.ascontiguousarray(picture.data)
        if buffer is None:
            return [pack(header), data.data]
        buffer.put(data)
        return [pack(header)]

    @classmethod
    def from_parts(cls, parts: Sequence[bytes], buffer: SharedFrameBuffer | None) -> Self:
        """A picture in a shared buffer lasts only until the next is put there."""
        record = unpack(parts[0])
        data = buffer.contents if buffer else parts[1]
        picture = Picture(
            record["encoding"],
            np.ndarray(record["shape"], np.uint8, data),
            serialisation.read_size(record["stored_size"]),
            serialisation.read_orientation(record["orientation"]),
        )
        hint = record["hint"]
        hint |= {"targets": tuple(map(_read_target, hint["targets"])), "others": Others(hint["others"])}
        hint["hands"] = tuple(map(_read_arms, hint["hands"]))
        return cls(serialisation.number(record["time"]), picture, serialisation.read_size(record["size"]), Hint(**hint))


def _read_target(record: Record) -> Target:
    expected = None if record["expected"] is None else serialisation.array(record["expected"], -1, 2)
    return Target(record["identity"], expected, record["disagrees"])


def _read_arms(record: Record) -> ArmsTarget:
    arms = serialisation.array(record["arms"], *ARMS.shape, 2)
    return ArmsTarget(record["person"], record["identity"], arms, serialisation.array(record["lengths_px"], len(ARMS)))


class DetectionCodec:
    """Encodes or decodes one camera's detections. A flow that is the same as the last frame's is not sent again."""

    def __init__(self, camera: int) -> None:
        self._camera = camera
        self._flow: Flow | None = None

    def encode(self, detection: Detection) -> Record:
        is_same = detection.flow is self._flow
        self._flow = detection.flow
        sent = replace(detection, flow=None) if is_same else detection
        return {"detection": serialisation.of_detection(sent), "same_flow": is_same}

    def decode(self, reply: Record) -> Detection:
        detection = serialisation.read_detection(reply["detection"], self._camera)
        if reply["same_flow"]:
            return replace(detection, flow=self._flow)
        self._flow = detection.flow
        return detection
