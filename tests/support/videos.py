"""Small video files whose every frame and time is known."""

from fractions import Fraction

import av
import numpy as np
from PIL import Image


def write_video(
    path, pictures, times_s, codec="libx264", pixels="yuv420p", options=None, metadata=None, **container_options
):
    """`pictures` are (row, column, rgb)."""
    container_options |= {"movflags": "use_metadata_tags"} if metadata else {}
    with av.open(str(path), "w", options=container_options) as container:
        container.metadata.update(metadata or {})
        quiet = {"x265-params": "log-level=none"} if codec == "libx265" else {}
        stream = container.add_stream(codec, 30, options={"preset": "ultrafast"} | quiet | (options or {}))
        stream.time_base = stream.codec_context.time_base = Fraction(1, 3000)
        stream.pix_fmt = pixels
        for number, (picture, time_s) in enumerate(zip(pictures, times_s, strict=True)):
            if not number:
                stream.height, stream.width = picture.shape[:2]
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(picture), "rgb24")
            frame.pts = round(time_s * 3000)
            frame.time_base = Fraction(1, 3000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def numbered(count, size=(160, 96)):
    """Pictures whose grey level tells their number."""
    return [np.full((size[1], size[0], 3), 20 + 5 * (number % 44), np.uint8) for number in range(count)]


def number_of(frame):
    return round((frame.picture.rgb().mean() - 20) / 5)


def write_pictures(folder, names):
    """The `numbered` pictures, in the order of `names`."""
    folder.mkdir(exist_ok=True)
    for name, picture in zip(names, numbered(len(names)), strict=True):
        Image.fromarray(picture).save(folder / name)
    return folder
