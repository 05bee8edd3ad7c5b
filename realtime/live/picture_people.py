"""Who is who in a camera's picture."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from body.keypoints import LEAST_CONFIDENCE
from capture.detection import Detection
from realtime.tracking.people.assignment import pointed_at
from stereomocap_base.arrays import Array


@dataclass(frozen=True, eq=False)
class PicturePeople:
    """Keypoints (joint, xy), NaN where unsure: of the `captured` by number, None if not seen, and of `bystanders`."""

    captured: tuple[Array | None, ...] = ()
    bystanders: tuple[Array, ...] = ()

    @classmethod
    def of(cls, detection: Detection | None, identities: Sequence[int | None]) -> Self:
        """`identities` are by number. If one alone is wanted and is not seen, the most prominent stands in."""
        rest: dict[int | None, Array] = {
            each.identity: np.where(each.confidence[:, None] >= LEAST_CONFIDENCE, each.points, np.nan)
            for each in (detection.people if detection else ())
        }
        if len(identities) == 1 and identities[0] not in rest:
            identities = [next(iter(rest), None)]
        captured = tuple(rest.pop(identity, None) for identity in identities)
        return cls(captured, tuple(rest.values()))

    def number_at(self, pixel_xy: tuple[float, float]) -> int | None:
        """Of the captured person at a pixel. None if a bystander is nearer, or nobody is near."""
        everybody = [*enumerate(self.captured), *((None, points) for points in self.bystanders)]
        seen = [(number, points) for number, points in everybody if points is not None]
        index = pointed_at([points for _, points in seen], pixel_xy)
        return None if index is None else seen[index][0]
