"""Writes a take as it goes."""

import contextlib
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np

from body.hands.skeleton import Hands
from body.skeleton import JOINTS
from calib.geometry.camera import Camera, Rig
from calib.setup import Setup
from capture import serialisation
from capture.detection import Detection
from capture.serialisation import Record
from capture.take import take_files
from capture.take.reader import SourceInfo
from capture.take.take_files import MANIFEST, Log
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError


def check_place(folder: Path, overwrite: bool = False, inputs: Sequence[Path] = ()) -> None:
    """Raises UserError unless a new take may be written to `folder`, without harm to the files in `inputs`."""
    if not os.path.lexists(folder) or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / MANIFEST).is_file():
        raise UserError(f"{folder} exists and is not a take: name a new or empty folder")
    if not overwrite:
        raise UserError(f"{folder} already holds a take: name another folder, or add --overwrite")
    for path in map(Path.resolve, inputs):
        if path.parent == folder.resolve() and take_files.OWN_NAME.fullmatch(path.name):
            raise UserError(f"overwriting {folder} would delete the source {path.name}: name another folder")


class TakeWriter:
    """A new take in `folder`, or in the default place. Times are given on the session's clock, and written
    counted from `origin_s`. With `overwrite`, an old take's own files are removed, and nothing else.
    """

    def __init__(
        self,
        folder: Path | None,
        setup: Setup,
        sources: Sequence[SourceInfo],
        overwrite: bool = False,
        origin_s: float = 0.0,
    ) -> None:
        self.folder = folder or take_files.default_folder()
        self.origin_s = origin_s
        check_place(self.folder, overwrite, [source.video for source in sources if source.video])
        self.folder.mkdir(parents=True, exist_ok=True)
        for old in self.folder.iterdir():
            if overwrite and old.name != MANIFEST and take_files.OWN_NAME.fullmatch(old.name):
                old.unlink()
        self._created = datetime.now().astimezone().isoformat(timespec="seconds")
        self._sources = sources
        self._setup: Setup | None = None
        self._version = 2 if any(source.video and source.time_scale != 1 for source in sources) else 1
        self.set_setup(setup)
        names = [take_files.stage_name("live"), *map(take_files.keypoints_name, range(len(sources)))]
        with contextlib.ExitStack() as logs:
            self._live, *self._keypoints = (logs.enter_context(contextlib.closing(Log(self.folder / n))) for n in names)
            self._closing = logs.pop_all()
        self._rig: Array | None = None
        self._has_company = False

    def set_setup(self, setup: Setup | None) -> None:
        """Writes the manifest, and writes it again whenever the set-up has been repaired."""
        if setup is None or setup is self._setup:
            return
        self._setup = setup
        version = take_files.version_for(tuple(map(Camera, setup.lenses)))
        self._write_manifest(take_files.VERSION_FOR_PEOPLE if setup.people > 1 else version)

    def _write_manifest(self, least_version: int) -> None:
        assert self._setup is not None
        setup = self._setup
        self._version = max(self._version, least_version)
        if not isinstance(setup.neutral, str):
            setup = replace(setup, neutral=setup.neutral - self.origin_s)
        manifest = {
            "format": take_files.FORMAT,
            "version": self._version,
            "created": self._created,
            "sources": [source.to_record(self.folder) for source in self._sources],
            "setup": serialisation.of_setup(setup),
            "joints": JOINTS,
        }
        take_files.replace_file(self.folder / MANIFEST, [serialisation.dumps(manifest, pretty=True), b"\n"])

    def add_detection(self, detection: Detection, followed: int | None = None, *others: int | None) -> None:
        """`followed` is person 0's identity in that camera, if one has been chosen, and `others` are the others'."""
        self._has_company |= len(detection.people) > 1 or bool(others)
        if not self._has_company:  # colours serve only to tell people apart
            detection = replace(detection, people=tuple(replace(each, colours=None) for each in detection.people))
        record = serialisation.of_detection(detection) | {"time": self._stamp(detection.time_s), "followed": followed}
        self._keypoints[detection.camera].append(record | ({"others_followed": others} if others else {}))

    def add_row(
        self,
        time_s: float,
        points: Array,
        views: np.ndarray,
        state: str = "tracking",
        others: Sequence[tuple[Array, np.ndarray, str]] = (),
        hands: Sequence[Hands | None] = (),
    ) -> None:
        """`others` holds the points, views and state of each person after the first. Any `hands` are everybody's."""
        first, *further = hands or [None] * (1 + len(others))
        poses = (
            serialisation.of_pose(*own[:2], held) | {"state": str(own[2])}
            for own, held in zip(others, further, strict=True)
        )
        row = serialisation.of_row(self._stamp(time_s), points, views, first)
        self._live.append(row | {"state": str(state)} | serialisation.of_others(poses))

    def add_rig(self, time_s: float, rig: Rig | None, least_change: float = 0.0) -> None:
        """The rig from `time_s` on. None is passed over, as is one within `least_change` of the last one written."""
        if rig is None:
            return
        values = np.concatenate(
            [
                (
                    *each.rotation.flat,
                    *(each.translation if each.is_placed else (0, 0, 0)),
                    each.offset_s,
                    math.log(each.lens.focal_px),
                )
                for each in rig
            ]
        )
        if not np.isfinite(values).all():  # it would make the whole take unreadable
            return
        if self._rig is None or np.abs(values - self._rig).max() > least_change:
            self._rig = values
            if (version := take_files.version_for(rig)) > self._version:
                self._write_manifest(version)
            self._live.append({"time": self._stamp(time_s), "rig": serialisation.of_rig(rig)})

    def add_details(self, details: Record) -> None:
        self._live.append({"details": details})

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _stamp(self, time_s: float) -> float:
        return round(time_s - self.origin_s, 6) if self.origin_s else time_s
