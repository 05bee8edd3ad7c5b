"""A folder of numbered pictures, as one camera's frames."""

import math
from collections.abc import Iterator
from pathlib import Path
from threading import Event
from typing import Self

import numpy as np

from capture.image.picture import Orientation, Picture
from capture.numbered_files import files_in, numbered_files
from capture.sources import filmed_rate
from capture.sources.photo import SUFFIXES, read_photo
from capture.sources.source import FileSource, Frame
from stereomocap_base.errors import UserError
from stereomocap_base.findings import Finding, Severity

# Numbers that usually step by more than this many times their common divisor are no frame numbers with gaps.
LONGEST_COUNTED_STEP = 4
# Timestamps count milli-, micro- or nanoseconds. They are known by fitting --fps to this share, or by their size.
TICKS_S = (1e-3, 1e-6, 1e-9)
FITTING_SHARE = 0.1
UNIX_TIMES_S = (1e9, 4e9)  # from 2001 to 2096
# A longer gap is a counter that wrapped, or a stray file.
MOST_MISSING_IN_A_ROW = 1000
SAME_SHAPE_SHARE = 0.01


class PictureFolder(FileSource):
    """A picture's own stamp is its number less the first one's, so `time_scale` is the seconds that one count lasts."""

    options = ("--fps", "--filmed-fps")

    def __init__(self, path: Path, orientation: Orientation = Orientation(), time_scale: float = 1.0) -> None:  # noqa: B008
        super().__init__(path, orientation, time_scale)
        numbered = numbered_files(path, SUFFIXES, may_be_decimal=True)
        if len(numbered) < 2:
            raise UserError(
                f"{path} holds no series of numbered pictures: name them like 0001.jpg, or give a photo to "
                "`stereomocap pose`"
            )
        self._paths = list(numbered.values())
        self._first_number = min(numbered)
        self._stamps = np.array([number - self._first_number for number in numbered], float)
        self._divisor = math.gcd(*(number - self._first_number for number in numbered))
        self._length = float(self._stamps[-1]) + self._step()
        first = read_photo(self._paths[0], orientation)
        self._size = first.picture.size
        self.focal_px = first.focal_px

    @classmethod
    def as_filmed(cls, path: Path, orientation: Orientation, fps: float | None, filmed_fps: float | None) -> Self:
        """Timed by its numbers, at `fps` pictures a second. `filmed_fps` overrides that, or stands in for it."""
        folder = cls(path, orientation)
        if not (fps := fps or filmed_fps):
            raise UserError(f"{path} does not say when its pictures were taken: give the frame rate with --fps")
        tick_s, numbering = folder._tick_s(fps)
        retiming = filmed_rate.Retiming()
        if filmed_fps:
            retiming = filmed_rate.by_option(folder.name, np.array([0, tick_s * folder._step()]), filmed_fps)
        folder.time_scale = tick_s * retiming.time_scale
        folder.findings = (*numbering, *folder._gaps(), *folder._strays(), *retiming.findings)
        return folder

    def frames(self, stop: Event | None = None, start_s: float = 0.0) -> Iterator[Frame]:
        """A picture that cannot be used leaves a gap, and the first such is told to `notify`."""
        has_told = False
        for time_s, path in zip((self.time_scale * self._stamps).tolist(), self._paths, strict=True):
            if stop and stop.is_set():
                return
            if time_s < start_s - 1e-6:
                continue
            try:
                picture = self._picture(path)
            except UserError as error:
                if not has_told:
                    self.notify(f"{error} (going on without it, and without any others like it)")
                has_told = True
            else:
                yield Frame(time_s, picture)

    def _picture(self, path: Path) -> Picture:
        picture = read_photo(path, self.orientation).picture
        if picture.size == self._size:
            return picture
        width, height = picture.size
        if not math.isclose(width / height, self._size[0] / self._size[1], rel_tol=SAME_SHAPE_SHARE):
            raise UserError(f"{path} has another shape than {self._paths[0].name}: keep to one, held one way up")
        return Picture.from_rgb(picture.fitted(self._size))

    def _step(self) -> float:
        """By how much the number grows from one picture to the next, where none is missing."""
        usual = filmed_rate.usual_step(self._stamps)
        return self._divisor if usual <= LONGEST_COUNTED_STEP * self._divisor else usual

    def _tick_s(self, fps: float) -> tuple[float, list[Finding]]:
        """The seconds that one count lasts, and what was guessed to know that."""
        step = self._step()
        if step == 1:
            return 1 / fps, []
        for tick_s in TICKS_S:
            fits = math.isclose(tick_s * step * fps, 1, rel_tol=FITTING_SHARE)
            if fits or UNIX_TIMES_S[0] <= tick_s * self._first_number <= UNIX_TIMES_S[1]:
                if fits and step == self._divisor:  # equal steps, such as 33 ms, have been rounded
                    tick_s = 1 / (fps * step)
                message = f"the numbers in {self.name} are taken as timestamps, at {1 / (tick_s * step):.4g} fps"
                if fits:
                    return tick_s, [Finding("picture_numbers", message, Severity.NOTICE)]
                return tick_s, [Finding("picture_numbers", f"{message}, and not at the {fps:g} of --fps")]
        message = (
            f"the numbers in {self.name} go up in steps of {step:.4g}, and each step is taken as 1/{fps:g} s; "
            f"if they count the frames of a video at {fps:g} fps, give --fps {fps / step:.4g}"
        )
        return 1 / (fps * step), [Finding("picture_numbers", message, Severity.NOTICE)]

    def _gaps(self) -> list[Finding]:
        missing = np.maximum(np.rint(np.diff(self._stamps) / self._step()) - 1, 0)
        worst = int(missing.argmax())
        before, after = (path.name for path in self._paths[worst : worst + 2])
        if missing[worst] > MOST_MISSING_IN_A_ROW:
            raise UserError(
                f"the numbers in {self.path} jump from {before} to {after}: keep one recording in it, numbered in order"
            )
        message = f"{self.name} lacks {missing.sum():.0f} of its pictures, as after {before}: the gaps are kept"
        return [Finding("picture_numbers", message, Severity.NOTICE)] if missing.any() else []

    def _strays(self) -> list[Finding]:
        strays = sorted(set(files_in(self.path, SUFFIXES)) - set(self._paths))
        if not strays:
            return []
        message = (
            f"pictures in {self.name} that are not named like {self._paths[0].name} are left out: "
            f"{strays[0].name}, of {len(strays)} in all"
        )
        return [Finding("picture_numbers", message)]
