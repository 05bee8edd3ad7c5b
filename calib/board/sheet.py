"""A board to print, at its true size."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from calib.board.pattern import Board
from stereomocap_base.errors import UserError

SQUARE_PX = 480
MARGIN_M = 0.012
INCH_M = 0.0254
MOST_PIXELS = 2**28


def draw(board: Board, square_px: int = SQUARE_PX) -> np.ndarray:
    """The squares alone, in grey levels (row, column)."""
    if board.is_charuco:
        return np.asarray(board.charuco().generateImage((board.columns * square_px, board.rows * square_px)))
    squares = np.indices((board.rows, board.columns)).sum(0) % 2 * 255
    return squares.astype(np.uint8).repeat(square_px, 0).repeat(square_px, 1)


def write_sheet(board: Board, path: Path) -> None:
    """A PDF or PNG, with the options that describe the board written under it."""
    if path.suffix.lower() not in (".pdf", ".png"):
        raise UserError(f"{path} is no kind of file that a board is written as: end its name in .pdf or .png")
    square_px = min(SQUARE_PX, int((MOST_PIXELS / (board.columns * board.rows)) ** 0.5 / 2))
    px_per_m = square_px / board.square_m
    margin = round(MARGIN_M * px_per_m)
    sheet = Image.fromarray(np.pad(draw(board, square_px), margin, constant_values=255))
    name = f"charuco:{board.columns}x{board.rows}" if board.is_charuco else "checker:{}x{}".format(*board.grid)
    caption = f"--board {name} --square {board.square_m:g}    Print at 100%, and measure a square."
    font = ImageFont.load_default(margin / 4)
    ImageDraw.Draw(sheet).text((margin, sheet.height - 0.4 * margin), caption, 0, font)
    dpi = px_per_m * INCH_M
    sheet.convert("1", dither=Image.Dither.NONE).save(path, dpi=(dpi, dpi))
