"""What is known before anyone has been seen."""

from dataclasses import dataclass

from body.bones import BoneLengths
from calib.geometry.camera import Intrinsics, Rig
from stereomocap_base.findings import Finding


@dataclass(frozen=True, eq=False)
class Setup:
    """One lens a source, calibrated or guessed, and whatever else the user gave.

    `rig` is a whole calibration to start from. `start_offset_s` is the second source's clock offset as far as it
    is known beforehand. `bone_lengths_m` holds the person's own lengths, by the names in `body.bones`.
    `findings` are the guesses and repairs that were made on the way to all this.
    """

    lenses: tuple[Intrinsics, ...]
    height_m: float | None = None
    baseline_m: float | None = None
    rig: Rig | None = None
    start_offset_s: float = 0.0
    bone_lengths_m: dict[str, float] | None = None
    findings: tuple[Finding, ...] = ()

    @property
    def bone_prior(self) -> BoneLengths:
        """What is known of the person's bones before they have been seen."""
        return BoneLengths.typical(self.height_m).with_known(self.bone_lengths_m)
