"""Printed calibration boards, and their corners in a picture."""

import itertools
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import cv2
import numpy as np

from stereomocap_base.arrays import Array, Indices
from stereomocap_base.errors import UserError
from stereomocap_base.text_files import read_text

# Each dictionary begins with the markers of the smaller ones of its family.
DICTIONARIES = ("DICT_4X4_1000", "DICT_5X5_1000", "DICT_6X6_1000", "DICT_7X7_1000", "DICT_ARUCO_ORIGINAL")
SQUARES = (3, 40)
SQUARE_M = (0.005, 1.0)
# Fewer corners than this fix the board's pose too loosely.
FEWEST_CORNERS = 6
# Checkerboards are sought in a picture of this size, and their corners then placed in the whole one.
SEARCH_SIDE_PX = 1000


@dataclass(frozen=True)
class Board:
    """`columns` and `rows` count squares. The default fits both A4 and Letter paper."""

    is_charuco: bool = True
    columns: int = 5
    rows: int = 7
    square_m: float = 0.035
    marker_share: float = 0.75
    dictionary: str = DICTIONARIES[0]

    def __post_init__(self) -> None:
        if not all(SQUARES[0] <= count <= SQUARES[1] for count in (self.columns, self.rows)):
            raise UserError(f"a board has {SQUARES[0]} to {SQUARES[1]} squares a side: check --board")
        if (self.columns - 1) * (self.rows - 1) < FEWEST_CORNERS or (min(self.grid) < 3 and not self.is_charuco):
            raise UserError("that board has too few corners to calibrate with: use a larger one")
        if not SQUARE_M[0] <= self.square_m <= SQUARE_M[1]:
            raise UserError(f"a square of {self.square_m:g} m is not likely: give --square in metres, like 0.035")
        if not 0.3 < self.marker_share < 1 or not re.fullmatch(r"DICT_\w+", self.dictionary):
            raise UserError("the board's markers are not described as OpenCV describes them: check its file")
        if not hasattr(cv2.aruco, self.dictionary):
            raise UserError(f"OpenCV has no dictionary {self.dictionary}: check the board's file")

    @classmethod
    def parse(cls, text: str | None, square_m: float | None = None) -> Self:
        """`charuco:5x7` (squares), `checker:4x7` (inner corners), or Caliscope's `charuco.toml`."""
        if text is None:
            return cls() if square_m is None else cls(square_m=square_m)
        if text.lower().endswith(".toml"):
            return cls._from_caliscope(Path(text), square_m)
        match = re.fullmatch(r"(charuco|checker|chess)(?:board)?[: ]\s*(\d{1,3})\s*[x×]\s*(\d{1,3})", text.lower())
        if not match:
            raise UserError(f"--board {text!r} is no board: give charuco:5x7 (squares) or checker:4x7 (inner corners)")
        if square_m is None:
            raise UserError("the size of the board's squares sets the scale: give it with --square, like 0.035")
        columns, rows = int(match[2]), int(match[3])
        if match[1] == "charuco":
            return cls(True, columns, rows, square_m)
        return cls(False, columns + 1, rows + 1, square_m)

    @classmethod
    def _from_caliscope(cls, path: Path, square_m: float | None) -> Self:
        try:
            table = tomllib.loads(read_text(path, 1))
            size_m = square_m or float(table.get("square_size_override_cm") or table["square_size_overide_cm"]) / 100
            markers = float(table.get("aruco_scale", cls.marker_share)), str(table.get("dictionary", cls.dictionary))
            return cls(True, int(table["columns"]), int(table["rows"]), size_m, *markers)
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            raise UserError(f"{path} is not Caliscope's board file: give --board charuco:5x7 with --square") from None

    @property
    def grid(self) -> tuple[int, int]:
        """The inner corners across and down."""
        return self.columns - 1, self.rows - 1

    @property
    def corners(self) -> Array:
        """(corner, xyz) in metres about the board's middle, row by row."""
        down, across = np.indices(self.grid[::-1]).reshape(2, -1)
        points = self.square_m * np.column_stack([across, down, np.zeros(len(down))])
        return points - points.mean(0)

    @property
    def orderings(self) -> list[Indices]:
        """The ways in which a camera may number the corners: a checkerboard looks much the same upside down."""
        numbers = np.arange(len(self.corners)).reshape(self.grid[::-1])
        if self.is_charuco:
            return [numbers.ravel()]
        step = 1 if self.columns == self.rows else 2
        return [np.rot90(numbers, quarter_turns).ravel() for quarter_turns in range(0, 4, step)]

    def charuco(self, dictionary: str | None = None, is_legacy: bool = False) -> cv2.aruco.CharucoBoard:
        markers = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, dictionary or self.dictionary))
        size = (self.columns, self.rows)
        board = cv2.aruco.CharucoBoard(size, self.square_m, self.square_m * self.marker_share, markers)
        board.setLegacyPattern(is_legacy)
        return board


class BoardFinder:
    """Finds one board in one camera's pictures.

    People rarely know a ChArUco board's dictionary, whether it is inverted, or whether it has the pattern that OpenCV
    drew before 4.6, so these are tried until one fits.
    """

    def __init__(self, board: Board) -> None:
        self._board = board
        dictionaries = dict.fromkeys((board.dictionary, *DICTIONARIES)) if board.is_charuco else {}
        patterns = (False,) if board.rows % 2 else (False, True)
        self._styles = [
            (cv2.aruco.CharucoDetector(board.charuco(dictionary, is_legacy)), is_inverted)
            for dictionary, is_legacy, is_inverted in itertools.product(dictionaries, patterns, (False, True))
        ]

    def find(self, grey: np.ndarray) -> Array | None:
        """The corners (corner, xy), NaN where hidden; None without a usable view of the board."""
        if not self._board.is_charuco:
            return self._checkerboard(grey)
        for detector, is_inverted in self._styles:
            pixels, numbers, _, _ = detector.detectBoard(255 - grey if is_inverted else grey)
            if numbers is not None and self._is_spread(numbers.ravel()):
                self._styles = [(detector, is_inverted)]
                corners = np.full((len(self._board.corners), 2), np.nan)
                corners[np.asarray(numbers, int).ravel()] = pixels.reshape(-1, 2)
                return corners
        return None

    def _is_spread(self, numbers: np.ndarray) -> bool:
        """Whether there are two rows with two corners each, without which the corners may lie in a line."""
        return len(numbers) >= FEWEST_CORNERS and (np.bincount(numbers // self._board.grid[0]) >= 2).sum() >= 2

    def _checkerboard(self, grey: np.ndarray) -> Array | None:
        shrink = max(max(grey.shape) / SEARCH_SIDE_PX, 1)
        small = cv2.resize(grey, None, fx=1 / shrink, fy=1 / shrink, interpolation=cv2.INTER_AREA)
        is_found, found = cv2.findChessboardCornersSB(small, self._board.grid, flags=cv2.CALIB_CB_NORMALIZE_IMAGE)
        if not is_found:
            return None
        grid = (found.reshape(*self._board.grid[::-1], 2) + 0.5) * shrink - 0.5
        across = np.diff(grid, axis=1)
        down = np.diff(grid, axis=0)
        if np.linalg.det([across.mean((0, 1)), down.mean((0, 1))]) < 0:  # numbered as if seen from behind
            grid = grid[:, ::-1]
        reach = int(np.clip(min(np.linalg.norm(step, axis=-1).min() for step in (across, down)) / 4, 2, 15))
        criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 30, 0.01)
        corners = np.ascontiguousarray(grid.reshape(-1, 1, 2), np.float32)
        return np.asarray(cv2.cornerSubPix(grey, corners, (reach, reach), (-1, -1), criteria), float).reshape(-1, 2)
