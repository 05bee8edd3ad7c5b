"""What is known before anyone has been seen."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from body.bones import BoneLengths
from body.neutral import Neutral
from calib.geometry.camera import Intrinsics, Rig
from calib.geometry.lens_prior import RememberedLens
from calib.io.units import distances, in_metres
from stereomocap_base.findings import Finding
from stereomocap_base.wording import camera_letter

MOST_PEOPLE = 4
# How the codes of findings begin that a saved rig puts out of date.
_OF_A_RIG = ("calibration_", "camera_order", "floor_replaced", "lens_remembered")


@dataclass(frozen=True, eq=False)
class SavedRig:
    """A `rig` in metres, if its file is in `unit`. With its cameras' `names`, and the guesses made in reading it."""

    rig: Rig
    unit: str = "metres"
    names: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()


@dataclass(frozen=True, eq=False)
class Setup:
    """One lens a source, calibrated or guessed, and whatever else the user gave.

    `rig` is a whole calibration to start from. `start_offsets_s` holds each source's clock offset as far as it is
    known beforehand: 0 for the first, and for any that is left out.
    `bone_lengths_m` holds the person's own lengths, by the names in `body.bones`.
    `findings` are the guesses and repairs that were made on the way to all this.
    `source_names` and the calibration file's `rig_names` serve to word those. `rig_unit` is the unit in which that
    file was read. `neutral` says where the neutral stance is to come from.
    `remembered_lenses` holds what earlier takes found of the lenses that are guessed, or is empty.
    `people` is how many are to be captured. The height, the bones and the neutral stance's time are person 0's.
    `hands` says that fingers are wanted too.
    """

    lenses: tuple[Intrinsics, ...]
    height_m: float | None = None
    baseline_m: float | None = None
    rig: Rig | None = None
    start_offsets_s: tuple[float, ...] = ()
    bone_lengths_m: dict[str, float] | None = None
    findings: tuple[Finding, ...] = ()
    source_names: tuple[str, ...] = ()
    rig_names: tuple[str, ...] = ()
    rig_unit: str = "metres"
    neutral: Neutral = "auto"
    remembered_lenses: tuple[RememberedLens | None, ...] = ()
    people: int = 1
    hands: bool = False

    def __post_init__(self) -> None:
        count = len(self.lenses)
        offsets_s = (0.0, *map(float, self.start_offsets_s[1:]), *[0.0] * count)
        object.__setattr__(self, "start_offsets_s", offsets_s[:count])

    def name(self, camera: int) -> str:
        """What to call a source in a message."""
        return self.source_names[camera] if self.source_names else f"camera {camera_letter(camera)}"

    def with_finding(self, finding: Finding) -> Self:
        """It takes the place of any earlier one with its code, about the same camera."""
        others = (each for each in self.findings if (each.code, each.camera) != (finding.code, finding.camera))
        return replace(self, findings=(*others, finding))

    def with_rig(self, saved: SavedRig) -> Self:
        """With its lenses too, in place of any that are remembered. A baseline that was given sets its scale."""
        rig = saved.rig
        findings = saved.findings
        if self.baseline_m and len(rig) > 1:
            rig = in_metres(rig, self.baseline_m / distances(rig)[0])
            findings = tuple(each for each in findings if each.code != "calibration_unit")
        earlier = tuple(each for each in self.findings if not each.code.startswith(_OF_A_RIG))
        lenses = tuple(camera.lens for camera in rig)
        return replace(
            self,
            lenses=lenses,
            rig=rig,
            findings=earlier + findings,
            rig_names=saved.names,
            rig_unit=saved.unit,
            remembered_lenses=(),
        )

    def with_start_offsets(self, offsets_s: Sequence[float]) -> Self:
        """One for each source. A saved rig has clocks of its own, which must say the same."""
        rig = self.rig and tuple(replace(each, offset_s=at_s) for each, at_s in zip(self.rig, offsets_s, strict=True))
        return replace(self, rig=rig, start_offsets_s=tuple(offsets_s))

    def of_person(self, number: int) -> Self:
        """Without what was said of person 0, for anybody else."""
        if number == 0:
            return self
        return replace(self, height_m=None, bone_lengths_m=None, neutral="off" if self.neutral == "off" else "auto")

    @property
    def bone_prior(self) -> BoneLengths:
        """What is known of the person's bones before they have been seen."""
        return BoneLengths.typical(self.height_m).with_known(self.bone_lengths_m)
