"""A take on disk, as its readers see it. docs/takes.md describes the files."""

import contextlib
import copy
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from body.keypoints import KeypointTrack, Person
from body.motion import Motion
from body.skeleton import BODY, Skeleton
from calib.geometry.camera import RigHistory
from calib.setup import MOST_PEOPLE, Setup
from capture import serialisation
from capture.detection import Detection
from capture.image.picture import Orientation
from capture.serialisation import Record
from capture.sources.source import Frame
from capture.take import take_files
from capture.take.following import Identities, as_followed, by_changes
from capture.take.stage_log import StageLog, refined_lines
from capture.take.take_files import MANIFEST, STAGES, default_folder, read_log
from stereomocap_base.arrays import Array
from stereomocap_base.errors import UserError

__all__ = ["SourceInfo", "StoredTake", "default_folder"]

# Far beyond pictures that are numbered in nanoseconds, and a time-lapse of one picture an hour.
TIME_SCALES = (1e-24, 1e9)


@dataclass(frozen=True)
class SourceInfo:
    """One source of a take. `size` is (width, height) once upright.

    `video` is the input file or folder, where the take refers to one instead of holding a recording. `orientation`
    is what the user asked to be applied to it. The take's stamps are the input's own, multiplied by `time_scale`.
    """

    name: str
    size: tuple[int, int]
    video: Path | None = None
    orientation: Orientation = Orientation()  # noqa: RUF009
    time_scale: float = 1.0

    def to_record(self, folder: Path) -> Record:
        record: Record = {"name": serialisation.printable(self.name), "size": self.size}
        if self.time_scale != 1:
            record["time_scale"] = self.time_scale
        if self.video:
            video = self.video.resolve()
            paths = [str(video)]
            if video.anchor == folder.resolve().anchor:
                paths.insert(0, Path(os.path.relpath(video, folder.resolve())).as_posix())
            record |= {
                "video": list(map(serialisation.printable, paths)),
                "orientation": serialisation.of_orientation(self.orientation),
            }
        return record

    @classmethod
    def from_record(cls, record: Record, folder: Path) -> Self:
        name = str(record["name"])
        size = serialisation.read_size(record["size"])
        time_scale = serialisation.number(record.get("time_scale", 1))
        if not TIME_SCALES[0] <= time_scale <= TIME_SCALES[1]:
            raise ValueError(f"a time scale of {time_scale:g}")
        if not record.get("video"):
            return cls(name, size, time_scale=time_scale)
        places = [folder / place for place in record["video"]]
        video = next((place for place in places if os.path.exists(place)), places[-1])
        return cls(name, size, video, serialisation.read_orientation(record["orientation"]), time_scale)


class _KeypointLine(NamedTuple):
    """`followed` holds the identities by number."""

    time_s: float
    people: tuple[Person, ...]
    followed: dict[int, int]


class StoredTake:
    """Where a method takes a `stage`, that is "live" or "refined", and None is the best there is.

    `skeleton` names the joints in the take's files. Every method gives those of `BODY`, matched by name.
    The poses, the keypoints and the `setup` are those of one `person`: the first, unless this came from `of_person`.
    """

    def __init__(self, folder: Path, setup: Setup, sources: tuple[SourceInfo, ...], skeleton: Skeleton = BODY) -> None:
        self.folder = folder
        self.setup = self._whole_setup = setup
        self.sources = sources
        self.skeleton = skeleton
        self.person = 0
        self._stages: dict[str, StageLog] = {}
        self._keypoints: dict[int, list[_KeypointLine]] = {}

    @classmethod
    def open(cls, folder: Path | str) -> Self:
        folder = Path(folder)
        path = folder / MANIFEST
        if not path.is_file():
            cause = f"is not a take (it holds no {MANIFEST})" if folder.exists() else "does not exist"
            raise UserError(f"{folder} {cause}: give a folder made by `track --out` or `live --record`")
        if path.stat().st_size > take_files.LONGEST_LINE_BYTES:
            raise take_files.damaged(path, "it is far too large")
        try:
            manifest = _read_manifest(path)
            if manifest["format"] != take_files.FORMAT:
                raise ValueError("another format")
            if serialisation.number(manifest["version"]) > take_files.VERSION:
                raise UserError(f"{folder} is a take of version {manifest['version']}: update stereomocap to open it")
            setup = serialisation.read_setup(manifest["setup"])
            sources = tuple(SourceInfo.from_record(source, folder) for source in manifest["sources"])
            if not 1 <= len(sources) == len(setup.lenses) <= take_files.MOST_CAMERAS:
                raise ValueError("the sources do not match the lenses")
            skeleton = serialisation.read_skeleton(manifest["joints"])
        except serialisation.MALFORMED as error:
            raise take_files.damaged(path, f"{type(error).__name__}: {str(error)[:80]}") from None
        return cls(folder, replace(setup, source_names=tuple(source.name for source in sources)), sources, skeleton)

    @property
    def stages(self) -> tuple[str, ...]:
        return tuple(s for s in STAGES if s == "live" or (self.folder / take_files.stage_name(s)).is_file())

    def detections(self, camera: int) -> list[Detection]:
        """Everybody found in each frame that was looked at, on the camera's own clock."""
        path = self.folder / take_files.keypoints_name(camera)
        return list(read_log(path, lambda record: serialisation.read_detection(record, camera, self.skeleton)))

    def people(self, stage: str | None = None) -> int:
        """How many it holds: one more than the highest number of anybody with a pose, and at least one."""
        return self._stage(stage).people

    def of_person(self, number: int, stage: str | None = None) -> Self:
        """The same take, as that person's. They must be in the `stage`; in the other they may have no poses."""
        if number != 0 and number not in range(count := self.people(stage)):
            numbers = "leave out --person" if count == 1 else f"give --person from 0 to {count - 1}"
            more = (
                f", or add others with `stereomocap refine --people {number + 1}`" if 0 < number < MOST_PEOPLE else ""
            )
            raise UserError(f"{self.folder} has no person {number} in this stage: {numbers}{more}")
        other = copy.copy(self)
        other.person = number
        other.setup = self._whole_setup.of_person(number)
        return other

    def tracks(self, stage: str | None = None) -> tuple[KeypointTrack, ...]:
        """The person in each camera, on that camera's own clock."""
        return tuple(track_of(*self.followed(camera, stage)) for camera in range(len(self.sources)))

    def everybody(self, camera: int) -> tuple[Array, list[tuple[Person, ...]]]:
        """The time of each detection, and the people in it."""
        lines = self._keypoint_lines(camera)
        return np.array([line.time_s for line in lines]), [line.people for line in lines]

    def followed(self, camera: int, stage: str | None = None) -> tuple[Array, list[Person | None]]:
        """The time of each detection, and the person in it. `refine` may have mended who that is."""
        time_s, frames = self.everybody(camera)
        is_refined = (stage or self.stages[-1]) != "live"
        if is_refined and (changes := self._stage(stage).identities.get((self.person, camera))) is not None:
            return time_s, by_changes(time_s, frames, changes)
        followed = [line.followed.get(self.person) for line in self._keypoint_lines(camera)]
        return time_s, as_followed(frames, followed, may_guess=self.person == 0)

    def _keypoint_lines(self, camera: int) -> list[_KeypointLine]:
        def read(record: Record) -> _KeypointLine:
            people = tuple(serialisation.read_person(person, self.skeleton) for person in record["people"])
            identities = enumerate([record.get("followed"), *record.get("others_followed", ())])
            followed = {number: int(identity) for number, identity in identities if identity is not None}
            return _KeypointLine(serialisation.number(record["time"]), people, followed)

        if camera not in self._keypoints:
            self._keypoints[camera] = list(read_log(self.folder / take_files.keypoints_name(camera), read))
        return self._keypoints[camera]

    def usual_gain(self, camera: int) -> float:
        """The median factor by which that camera's pictures were brightened."""
        path = self.folder / take_files.keypoints_name(camera)
        return float(np.median(list(read_log(path, lambda record: serialisation.number(record.get("gain", 1)))) or 1))

    def frames(self, camera: int, start_s: float = 0.0) -> Iterator[Frame]:
        """The recorded or referenced video from `start_s` on, upright, with the take's stamps; empty if none."""
        from capture.take.frame_reader import recorded_frames, referenced_frames

        source = self.sources[camera]
        if source.video is None:
            return recorded_frames(self.folder, camera, source.size, start_s)
        if not self.has_video(camera):
            raise UserError(f"the take's video {source.video} is gone: put it back, or track it again where it is")
        return referenced_frames(source.video, source.orientation, source.time_scale, start_s)

    def has_video(self, camera: int) -> bool:
        video = self.sources[camera].video
        return video.is_file() or video.is_dir() if video else (self.folder / take_files.frames_name(camera)).is_file()

    def row_times(self) -> Array:
        return self.motion("live").time_s

    def motion(self, stage: str | None = None) -> Motion:
        return self._stage(stage).motion(self.person)

    def fingers(self, stage: str | None = None) -> Motion | None:
        """The joints of `FINGERS` at the rows of `motion`; None if that stage was made without hands."""
        return self._stage(stage).fingers(self.person)

    def had_refined_hands(self) -> bool:
        """Whether refining again without fingers would lose some. A damaged result has none to lose."""
        with contextlib.suppress(UserError):
            return self._stage("refined").has_hands
        return False

    def states(self) -> list[str]:
        """The tracker's state at each row of the live result."""
        return self._stage("live").states(self.person)

    def rigs(self, stage: str | None = None) -> RigHistory:
        """Empty if the cameras were never calibrated."""
        return list(self._stage(stage).rigs)

    def details(self, stage: str | None = None) -> Record:
        return self._stage(stage).details_of(self.person)

    def fitted_deg(self, stage: str | None = None) -> float | None:
        """The rig's uncertainty as its fit gave it, before any poor verdict raised that."""
        details = self._stage(stage).details
        stated = details.get("fitted_deg", details.get("uncertainty_deg"))
        return stated if isinstance(stated, float) else None

    def save_refined(
        self,
        motion: Motion,
        rigs: RigHistory,
        details: Record,
        others: Sequence[Motion] = (),
        identities: Identities | None = None,
        fingers: Sequence[Motion] = (),
    ) -> None:
        """Adds the refined result, or replaces it, all at once. Nothing else but the take's version changes.

        `others` are the people after the first, at the same times. `identities` says who is who, where that was mended.
        `fingers` are everybody's, if there are any.
        """
        lines = refined_lines([motion, *others], rigs, details, identities or {}, self.skeleton, fingers)
        versions = [take_files.version_for(rig) for _, rig in rigs]
        self._raise_version(take_files.VERSION_FOR_PEOPLE if others else max(versions, default=1))
        path = self.folder / take_files.stage_name("refined")
        take_files.replace_file(path, (serialisation.dumps(line) + b"\n" for line in lines))
        self._stages.pop("refined", None)

    def _raise_version(self, least: int) -> None:
        manifest = _read_manifest(self.folder / MANIFEST)
        if manifest["version"] < least:
            lines = [serialisation.dumps(manifest | {"version": least}, pretty=True), b"\n"]
            take_files.replace_file(self.folder / MANIFEST, lines)

    def _stage(self, name: str | None) -> StageLog:
        name = name or self.stages[-1]
        if name not in STAGES:
            raise UserError(f"there is no stage {name!r}: use live or refined")
        if name not in self.stages:
            raise UserError(f"{self.folder} has not been refined: run `stereomocap refine` on it, or use --stage live")
        if name not in self._stages:
            stage = StageLog(self.skeleton, len(self.sources))
            for _ in read_log(self.folder / take_files.stage_name(name), stage.add):
                pass
            self._stages[name] = stage
        return self._stages[name]


def _read_manifest(path: Path) -> Record:
    return serialisation.loads(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))


def track_of(time_s: Array, people: list[Person | None]) -> KeypointTrack:
    points = np.full((len(people), len(BODY), 2), np.nan)
    confidence = np.zeros((len(people), len(BODY)))
    for index, person in enumerate(people):
        if person:
            points[index] = person.points
            confidence[index] = person.confidence
    return KeypointTrack(time_s, points, confidence)
