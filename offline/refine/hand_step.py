"""Whether `refine` fits fingers, and from what: the videos where there are any, and else the stored keypoints."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from body.keypoints import KeypointTrack
from body.motion import Motion
from calib.geometry.camera import RigHistory
from capture.detect.models.hand_landmarks import HandModel
from capture.detect.models.weights import ModelChoice, locate_hands
from capture.take.reader import StoredTake
from offline.refine import hand_sightings
from offline.refine.hands import fit_hands
from offline.refine.problem import Progress, part_of
from realtime.quality.verdict import Verdict
from realtime.tracking.hands.tally import CODES
from stereomocap_base.errors import UserError

# For each look at the videos: the share of the time at which it starts, at which it ends, and at which its fit does.
LOOKS = ((0.0, 0.55, 0.7), (0.7, 0.85, 1.0))


@dataclass(frozen=True)
class HandStep:
    """`filmed` are the cameras whose videos are to be looked at, by the `model`."""

    take: StoredTake
    filmed: Sequence[int]
    model: HandModel | None

    @classmethod
    def of(cls, take: StoredTake, is_wanted: bool | None, filmed: Sequence[int], choice: ModelChoice) -> Self | None:
        """None if no fingers are to be fitted. Unless the user says, they are if the take has any."""
        if not (take.setup.hands or take.had_refined_hands() if is_wanted is None else is_wanted):
            return None
        if not (filmed or take.setup.hands):
            remedy = "put its videos back, leave out --no-detect, or give --no-hands"
            raise UserError(f"fingers are found in video, and {take.folder} has none to look at: {remedy}")
        return cls(take, filmed, HandModel(locate_hands(choice)) if filmed else None)

    def run(
        self,
        motions: Sequence[Motion],
        tracks: Sequence[Sequence[KeypointTrack]],
        rigs: RigHistory,
        verdict: Verdict,
        progress: Progress,
    ) -> tuple[tuple[Motion, ...], list[Motion], Verdict]:
        """The bodies joined to their hands, the fingers, and the verdict with what there is to say of them."""
        cameras = [index for index, camera in enumerate(rigs[-1][1]) if camera.is_placed]
        filmed = [camera for camera in cameras if camera in self.filmed]
        frames = {camera: hand_sightings.stored(self.take, camera, rigs) for camera in cameras if camera not in filmed}
        if self.model and filmed:
            # A hand that one camera finds mends the arm, which then shows the others where to look.
            arms, earlier = motions, None
            for start, looked, end in LOOKS:
                own = part_of(progress, start, looked)
                frames |= hand_sightings.detected(self.take, filmed, arms, tracks, rigs, self.model, own, earlier)
                result = fit_hands(motions, rigs, frames, part_of(progress, looked, end))
                arms, earlier = result.motions, frames
        else:
            result = fit_hands(motions, rigs, frames, progress)
        findings = [each for each in verdict.findings if each.code not in CODES]
        return tuple(result.motions), result.fingers, Verdict(tuple(filter(None, [*findings, result.finding])))
