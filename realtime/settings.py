"""What the user has said about a capture. The command line, the window and the API all fill in this one type."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path
from typing import TypeVar

from body.bones import HEIGHTS_M
from body.neutral import read_neutral
from calib.geometry.camera import Intrinsics
from calib.setup import MOST_PEOPLE, Setup
from capture.detect.models.weights import ModelChoice
from capture.image.picture import LONGEST_SIDE_PX, Orientation
from capture.take.take_files import MOST_CAMERAS
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding

T = TypeVar("T")
Size = tuple[int, int]

# Outside these a value was surely meant in another unit.
BASELINES_M = (0.02, 50.0)
RATES = (0.1, 2000.0)
OFFSETS_S = (-1e10, 1e10)  # keypoint files may count from 1970
# The cost of self-calibration grows with the number of pairs of cameras.
MOST_SELF_CALIBRATED = 6


@dataclass(frozen=True)
class Settings:
    """`sizes`, `rotations_deg`, `mirrors` and `filmed_fps` hold one value a source, one for all, or none.

    `offsets_s` holds one for each source after the first, one for the second alone, or none.
    """

    height_m: float | None = None
    baseline_m: float | None = None
    lenses: Path | None = None
    calibration: Path | None = None
    sizes: tuple[Size, ...] = ()
    fps: float | None = None
    layout: str | None = None
    rotations_deg: tuple[int, ...] = ()
    mirrors: tuple[bool, ...] = ()
    model: ModelChoice = field(default_factory=ModelChoice)
    proportions: Path | None = None
    filmed_fps: tuple[float, ...] = ()
    offsets_s: tuple[float, ...] = ()
    neutral: str | float = "auto"
    people: int = 1
    hands: bool = False

    def __post_init__(self) -> None:
        _check_range("--height", self.height_m, HEIGHTS_M, "give metres, like 1.75")
        _check_range("--baseline", self.baseline_m, BASELINES_M, "give metres, like 2.4")
        _check_range("--fps", self.fps, RATES, "give frames a second, like 30")
        for rate in self.filmed_fps:
            _check_range("--filmed-fps", rate, RATES, "give frames a second, like 240")
        for offset_s in self.offsets_s:
            _check_range("--offset", offset_s, OFFSETS_S, "give seconds, like 12.5")
        read_neutral(self.neutral)
        check_people(self.people)
        for size in self.sizes:
            for side in size:
                _check_range("--size", side, (16, LONGEST_SIDE_PX), "give pixels, like 1280x720")
        for path in (self.lenses, self.calibration):
            if path and not path.exists() and not Path(str(path).rpartition("#")[0] or path).exists():  # FILE#a,b
                raise UserError(f"the calibration file {path} does not exist: check the path")

    def check_count(self, count: int) -> None:
        if not 1 <= count <= MOST_CAMERAS:
            raise UserError(f"there are {count} sources: give from 1 to {MOST_CAMERAS}")
        if count > MOST_SELF_CALIBRATED and not self.calibration:
            raise UserError(
                f"{count} sources need --calibration FILE, as no more than {MOST_SELF_CALIBRATED} cameras calibrate "
                "themselves: make one with `stereomocap calibrate`, or give fewer sources"
            )

    def start_offsets_s(self, count: int) -> tuple[float, ...]:
        """When each source starts, on the first one's clock."""
        if len(self.offsets_s) not in (0, 1, count - 1):
            raise UserError(
                f"--offset has {len(self.offsets_s)} values for {count} sources: give one for each after the first"
            )
        return (0.0, *self.offsets_s, *[0.0] * count)[:count]

    def orientations(self, count: int) -> list[Orientation]:
        rotations_deg = _per_source("--rotate", self.rotations_deg, count)
        mirrors = _per_source("--mirror", self.mirrors, count)
        return [
            Orientation((degrees or 0) // 90 % 4, bool(mirror))
            for degrees, mirror in zip(rotations_deg, mirrors, strict=True)
        ]

    def given_sizes(self, count: int) -> list[Size | None]:
        return _per_source("--size", self.sizes, count)

    def filmed_rates(self, count: int) -> list[float | None]:
        return _per_source("--filmed-fps", self.filmed_fps, count)

    def keypoint_sizes(self, names: Sequence[str]) -> list[Size]:
        """The size of the pictures behind each source's keypoints: as given, or else as in the calibration file."""
        sizes = self.given_sizes(len(names))
        path = self.calibration or self.lenses
        if not self.sizes and path:
            from calib.io.files import read_sizes

            sizes = list(read_sizes(path, names))
        if not all(sizes):
            raise UserError("keypoints do not tell how large their pictures were: give --size, like 1280x720")
        return [size for size in sizes if size]

    def setup(
        self, guesses: Sequence[Intrinsics], names: Sequence[str] = (), findings: Sequence[Finding] = ()
    ) -> Setup:
        """What the tracker starts from, for sources whose lenses are `guesses` unless a file says better.

        `findings` are those made in opening the sources.
        """
        from calib.io.files import read_lenses
        from calib.io.saved_rig import read_saved_rig

        self.check_count(len(guesses))
        sizes = [lens.size for lens in guesses]
        found = list(findings)
        lenses = tuple(guesses)
        if self.lenses and not self.calibration:
            lenses = read_lenses(self.lenses, sizes, names, found.append)
        setup = Setup(
            lenses,
            self.height_m,
            self.baseline_m,
            bone_lengths_m=self._bone_lengths_m(),
            findings=tuple(found),
            source_names=tuple(names),
            neutral=read_neutral(self.neutral),
            people=self.people,
            hands=self.hands,
        )
        return setup.with_rig(read_saved_rig(self.calibration, sizes, names)) if self.calibration else setup

    def _bone_lengths_m(self) -> dict[str, float] | None:
        if self.proportions is None:
            return None
        from body.proportions import read_lengths

        return read_lengths(self.proportions, self.height_m)


def check_people(count: int) -> None:
    if not isinstance(count, Integral) or not 1 <= count <= MOST_PEOPLE:
        raise UserError(f"--people {count} is not a number of people that can be captured: give 1 to {MOST_PEOPLE}")


def _check_range(option: str, value: float | None, limits: tuple[float, float], remedy: str) -> None:
    if value is not None and not limits[0] <= value <= limits[1]:
        raise UserError(f"{option} {value:g} is not between {limits[0]:g} and {limits[1]:g}: {remedy}")


def _per_source(option: str, values: tuple[T, ...], count: int) -> list[T | None]:
    if len(values) not in (0, 1, count):
        raise UserError(f"{option} has {len(values)} values for {count} sources: give one for each, or one for all")
    return list(values) if len(values) == count else [values[0] if values else None] * count
