"""The lenses of a live session's cameras: recalled as it begins, and remembered as it ends."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calib.geometry.camera import Intrinsics
from calib.geometry.lens_prior import RememberedLens
from calib.geometry.rig_geometry import LENS, step_columns
from calib.io.estimated_lens import SUFFIX, read_estimate, write_estimate
from calib.io.files import Size
from calib.io.lens_memory import memory_path, recall
from calib.lens_learning import is_overruled, learnt
from calib.setup import Setup
from capture.sources.source import Source
from realtime.quality.verdict import Verdict
from realtime.state import State, Status
from stereomocap_base.errors import Notify
from stereomocap_base.findings import Finding, Severity
from stereomocap_base.wording import listed


class SessionLenses:
    """`lenses` holds each source's lens from a board, or else a guess. `findings` are those made in recalling them."""

    def __init__(self, sources: Sequence[Source], sizes: Sequence[Size]) -> None:
        self.lenses: list[Intrinsics] = []
        self.findings: list[Finding] = []
        self._paths = {}
        identities = [source.identity for source in sources]
        for camera, (source, size) in enumerate(zip(sources, sizes, strict=True)):
            orientation = (source.orientation.quarter_turns, source.orientation.mirror)
            measured = recall(source.identity, size, orientation, self.findings.append)
            self.lenses.append(measured or Intrinsics.guess(size, source.focal_px))
            # One camera alone cannot check a memory. A recorder's channels may differ only in their addresses' queries,
            # which are no part of an identity.
            if source.identity and not measured and len(sources) > 1 and identities.count(source.identity) == 1:
                self._paths[camera] = memory_path(source.identity, size, orientation, SUFFIX)

    def _guessed(self, setup: Setup) -> list[int]:
        """The cameras that can be remembered, and whose lenses no calibration file has replaced."""
        return [camera for camera in self._paths if setup.lenses[camera] is self.lenses[camera]]

    def recalled_in(self, setup: Setup) -> Setup:
        """With what earlier takes estimated of the lenses that it guesses."""
        findings = list(setup.findings)
        remembered: list[RememberedLens | None] = [None] * len(self.lenses)
        for camera in self._guessed(setup):
            remembered[camera] = read_estimate(self._paths[camera], self.lenses[camera], findings.append)
        if names := [setup.name(camera) for camera, lens in enumerate(remembered) if lens]:
            lenses = f"{'lenses' if names[1:] else 'lens'} that an earlier capture found for {listed(names)}"
            message = f"Calibration starts from the {lenses}, and checks {'them' if names[1:] else 'it'} again."
            findings.append(Finding("lens_remembered", message, Severity.NOTICE))
        return replace(setup, findings=tuple(findings), remembered_lenses=tuple(remembered) if names else ())

    def remember(self, status: Status, verdict: Verdict, notify: Notify) -> None:
        """`verdict` is that on the whole session, which ended with `status`."""
        setup, estimate = status.setup, status.estimate
        if not (setup and estimate and status.snapshot and status.snapshot.rig and _is_trusted(status, verdict)):
            return
        sd = np.sqrt(estimate.covariance.diagonal()[step_columns(len(self.lenses), LENS)].clip(0))
        for camera in self._guessed(setup):
            # A snapshot gives no place to a camera that the others have outvoted.
            if not (estimate.geometry.placed[camera] and status.snapshot.rig[camera].is_placed):
                continue
            old = setup.remembered_lenses[camera] if setup.remembered_lenses else None
            try:
                found = RememberedLens(estimate.geometry.lenses[camera], sd[camera])
            except ValueError:
                continue
            if new := learnt(self.lenses[camera], found, old):
                self._write(camera, new, setup.name(camera), bool(old and is_overruled(old, new.correction)), notify)

    def _write(self, camera: int, lens: RememberedLens, name: str, has_changed: bool, notify: Notify) -> None:
        path = self._paths[camera]
        try:
            write_estimate(path, lens, self.lenses[camera])
        except OSError as error:
            cause = f"{path.parent} cannot be written ({error.strerror or error})"
            notify(f"The lens of {name} is not remembered, as {cause}: check the disk and its permissions.")
        else:
            if has_changed:
                notify(f"The lens of {name} has changed, and the new one is remembered.")


def _is_trusted(status: Status, verdict: Verdict) -> bool:
    is_weak = any(finding.code == "weak_rig" for finding in verdict.findings)
    return not (verdict.is_poor or is_weak or status.state is State.RECOVERING)
