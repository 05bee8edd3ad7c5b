"""The ZeroMQ messages between a session and its detector process: JSON, with a picture's bytes as a second part."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from body.skeleton import JOINT_COUNT
from capture import records
from capture.detection import Hint
from capture.picture import LONGEST_SIDE_PX, Picture
from capture.records import Record

VERSION = 1
LARGEST_PICTURE_BYTES = 3 * LONGEST_SIDE_PX**2
LARGEST_REPLY_BYTES = 16_000_000


def pack(record: Record) -> bytes:
    return records.dumps({"version": VERSION} | record)


def unpack(message: bytes) -> Record:
    record = records.loads(message)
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

    def to_parts(self) -> list[bytes | memoryview]:
        picture, hint = self.picture, self.hint
        header = {
            "time": self.time_s,
            "size": self.size,
            "encoding": picture.encoding,
            "shape": picture.data.shape,
            "stored_size": picture.stored_size,
            "orientation": records.of_orientation(picture.orientation),
            "hint": vars(hint),
        }
        return [pack(header), np.ascontiguousarray(picture.data).data]

    @classmethod
    def from_parts(cls, header: bytes, data: memoryview) -> Self:
        record = unpack(header)
        picture = Picture(
            record["encoding"],
            np.frombuffer(data, np.uint8).reshape(record["shape"]),
            records.read_size(record["stored_size"]),
            records.read_orientation(record["orientation"]),
        )
        hint = record["hint"]
        if hint["expected"] is not None:
            hint["expected"] = records.array(hint["expected"], JOINT_COUNT, 2)
        return cls(records.number(record["time"]), picture, records.read_size(record["size"]), Hint(**hint))
