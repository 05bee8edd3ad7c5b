"""Memory that a session shares with its detector process, so that a frame's message need not carry its pixels."""

import mmap
import os
from typing import Self

from capture.image.picture import LONGEST_SIDE_PX, Image

LARGEST_PICTURE_BYTES = 3 * LONGEST_SIDE_PX**2


class SharedFrameBuffer:
    """Holds one picture. Only the pages that have been written to take up memory."""

    def __init__(self, descriptor: int) -> None:
        self.descriptor = descriptor
        self._memory = mmap.mmap(descriptor, LARGEST_PICTURE_BYTES)

    @classmethod
    def make(cls) -> Self | None:
        """None unless the system has memory with no name, which nobody else can open and no crash can leave behind."""
        if not hasattr(os, "memfd_create"):
            return None
        descriptor = None
        try:
            descriptor = os.memfd_create("stereomocap")
            os.ftruncate(descriptor, LARGEST_PICTURE_BYTES)
            return cls(descriptor)
        except OSError:
            if descriptor is not None:
                os.close(descriptor)
            return None

    def put(self, data: Image) -> None:
        """`data` is contiguous."""
        self._memory[: data.nbytes] = data.data

    @property
    def contents(self) -> memoryview:
        return memoryview(self._memory)

    def close(self) -> None:
        self._memory.close()
        os.close(self.descriptor)
