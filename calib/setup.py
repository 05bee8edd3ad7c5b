"""What is known before anyone has been seen."""

from dataclasses import dataclass, replace
from typing import Self

from body.bones import BoneLengths
from calib.geometry.camera import Intrinsics, Rig
from stereomocap_base.findings import Finding


@dataclass(frozen=True, eq=False)
class Setup:
    """One lens a source, calibrated or guessed, and whatever else the user gave.

    `rig` is a whole calibration to start from. `start_offset_s` is the second source's clock offset as far as it
    is known beforehand. `bone_lengths_m` holds the person's own lengths, by the names in `body.bones`.
    `findings` are the guesses and repairs that were made on the way to all this.
    `source_names`, and the `rig_names` and `rig_unit` that the calibration file had, serve only to word those.
    """

    lenses: tuple[Intrinsics, ...]
    height_m: float | None = None
    baseline_m: float | None = None
    rig: Rig | None = None
    start_offset_s: float = 0.0
    bone_lengths_m: dict[str, float] | None = None
    findings: tuple[Finding, ...] = ()
    source_names: tuple[str, ...] = ()
    rig_names: tuple[str, ...] = ()
    rig_unit: str = "metres"

    def name(self, camera: int) -> str:
        """What to call a source in a message."""
        return self.source_names[camera] if self.source_names else f"camera {chr(ord('A') + camera)}"

    def with_finding(self, finding: Finding) -> Self:
        """It takes the place of any earlier one with its code."""
        return replace(self, findings=(*(each for each in self.findings if each.code != finding.code), finding))

    @property
    def bone_prior(self) -> BoneLengths:
        """What is known of the person's bones before they have been seen."""
        return BoneLengths.typical(self.height_m).with_known(self.bone_lengths_m)
