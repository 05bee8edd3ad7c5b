"""The detector process: a thread for each camera, which answers each frame with a detection.

Its orders are one line on its pipe, and it ends when that closes. Its replies hold "ready", "detection",
"broken" (a picture that could not be decoded), "refusal" (a UserError) or "error".
"""

import contextlib
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import IO, NoReturn

import zmq

from capture.detect.frame_processor import FrameProcessor
from capture.detect.models.loading import load_model
from capture.detect.models.weights import ModelChoice
from capture.image.picture import BrokenPicture
from capture.image.pyramid import Pyramid
from capture.serialisation import Record
from realtime.live import messages
from realtime.live.shared_frames import LARGEST_PICTURE_BYTES, SharedFrameBuffer
from realtime.processes.interpreter import give_way, tune_for_frames
from stereomocap_base.errors import UserError


def _serve_camera(lookout: FrameProcessor, camera: int, orders: Record) -> NoReturn:
    frames: zmq.Socket = zmq.Context.instance().socket(zmq.PULL)
    frames.setsockopt(zmq.MAXMSGSIZE, LARGEST_PICTURE_BYTES)
    frames.connect(orders["frames"][camera])
    replies = _connect(orders)
    descriptor = orders["shelves"][camera]
    shelf = None if descriptor is None else SharedFrameBuffer(descriptor)
    answers = messages.Answers(camera)
    replies.send(messages.pack({"camera": camera, "ready": True}))
    while True:
        reply: Record
        try:
            request = messages.Request.from_parts(frames.recv_multipart(), shelf)
            detection = lookout.look(Pyramid.fitted(request.picture, request.size), request.time_s, request.hint)
            reply = answers.write(detection)
        except BrokenPicture:
            reply = {"broken": True}
        except Exception as error:
            reply = {"error": f"{type(error).__name__}: {error}"}
        replies.send(messages.pack({"camera": camera} | reply))


def _connect(orders: Record) -> zmq.Socket:
    socket: zmq.Socket = zmq.Context.instance().socket(zmq.PUSH)
    socket.connect(orders["replies"])
    return socket


def _end_with_parent(pipe: IO[bytes], folder: str | None) -> NoReturn:
    with contextlib.suppress(OSError):
        pipe.read()
    if folder:
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def serve(pipe: IO[bytes], _answers: IO[bytes]) -> None:
    orders = messages.unpack(pipe.readline())
    watch = threading.Thread(target=_end_with_parent, args=(pipe, orders["folder"]))
    watch.start()
    _start_cameras(orders)
    watch.join()


def _start_cameras(orders: Record) -> None:
    tune_for_frames()
    try:
        model = load_model(ModelChoice(orders["model"], orders["models"] and Path(orders["models"])))
    except Exception as error:
        kind = "refusal" if isinstance(error, UserError) else "error"
        with contextlib.closing(_connect(orders)) as replies:
            replies.send(messages.pack({kind: str(error)}))
        return
    describer = ThreadPoolExecutor(1, initializer=give_way)
    for camera in range(len(orders["frames"])):
        lookout = FrameProcessor(model, camera, describer, repeatable=False)
        threading.Thread(target=_serve_camera, args=(lookout, camera, orders)).start()
