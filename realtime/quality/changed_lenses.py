"""The check of remembered lenses against those that a take found."""

from collections.abc import Iterator, Sequence

import numpy as np

from calib.geometry.lens_correction import FOCAL, correction_between
from calib.lens_learning import is_overruled
from calib.setup import Setup
from realtime.quality.snapshot import Snapshot
from stereomocap_base.findings import Finding, Severity


def changed_lenses(snapshots: Sequence[Snapshot], setup: Setup) -> Iterator[Finding]:
    rig = next((each.rig for each in reversed(snapshots) if each.rig), ())
    for index, (camera, remembered) in enumerate(zip(rig, setup.remembered_lenses, strict=False)):
        if not (remembered and camera.is_placed and setup.lenses[index].focal_sd):
            continue
        correction = correction_between(setup.lenses[index], camera.lens)
        if is_overruled(remembered, correction):
            ratio = np.exp(correction[FOCAL] - remembered.correction[FOCAL])
            message = (
                f"The focal length of {setup.name(index)} came out at {ratio:.2f} times the remembered one, which was "
                "overruled. The camera may have been zoomed or exchanged."
            )
            yield Finding("lens_changed", message, Severity.NOTICE, index)
