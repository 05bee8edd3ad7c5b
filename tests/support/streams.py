"""A camera on loopback that serves MJPEG, in all the ways that real ones do."""

import base64
import contextlib
import hashlib
import itertools
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import cv2
import numpy as np

MULTIPART = "multipart/x-mixed-replace; boundary="
# The top-level content type, and what comes before and after each picture.
STYLES = {
    "plain": (MULTIPART + "frame", "--frame\r\nContent-Type: image/jpeg\r\nContent-Length: {size}\r\n\r\n", "\r\n"),
    "dashes": (MULTIPART + "--dcmjpeg", "--dcmjpeg\r\nContent-Type: image/jpeg\r\nContent-Length: {size}\r\n\r\n", ""),
    "quoted": (MULTIPART + '"a b"', "\r\n\r\n--a b\r\nContent-Type: image/jpeg\r\n\r\n", "\r\n"),
    "no first boundary": (MULTIPART + "x", "Content-Type: image/jpeg\r\nContent-Length: {size}\r\n\r\n", "\r\n--x\r\n"),
    "no length": (MULTIPART + "x", "--x\nContent-Type: image/jpeg\n\n", "\n"),
    "wrong length": (MULTIPART + "x", "--x\r\nContent-Length: 7\r\n\r\n", "\r\n"),
    "no type": (None, "--x\r\nContent-Length: {size}\r\n\r\n", "\r\n"),
    "more headers": (
        MULTIPART + "x",
        "--x\r\ncontent-TYPE: image/jpeg;size={size}\r\nX-Timestamp: 1.5\r\n\r\n",
        "\r\n",
    ),
    "bare": ("video/x-motion-jpeg", "", ""),
}


def jpeg(level, size=(64, 48)):
    """A picture of one grey level."""
    return cv2.imencode(".jpg", np.full((size[1], size[0], 3), level, np.uint8))[1].tobytes()


def with_thumbnail(picture):
    """The same picture with another JPEG inside an EXIF segment."""
    segment = b"Exif\0\0\n" + jpeg(255, (8, 8))
    return picture[:2] + b"\xff\xe1" + (len(segment) + 2).to_bytes(2) + segment + picture[2:]


class MjpegServer:
    """Serves `jpegs` over and over at `path`, and a web page at `/`. A context manager.

    While it runs, set `jpegs`, `is_stalled`, `is_busy` or `first_delay_s`, or call `drop`.
    `piece` splits every write into pieces of that many bytes. `login` is (user, password).
    """

    def __init__(self, jpegs, fps=30.0, style="plain", path="/video", login=None, digest=False, chunked=False, piece=0):
        self.jpegs = list(jpegs)
        self.fps = fps
        self.style = style
        self.path = path
        self.login = login
        self.digest = digest
        self.chunked = chunked
        self.piece = piece
        self.is_stalled = self.is_busy = False
        self.first_delay_s = 0.0
        self.sent = 0
        self.requests = []
        self._generation = 0
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), type("Handler", (_Handler,), {"camera": self}))
        self.place = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.place}{path}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def drop(self):
        """Breaks every open connection."""
        self._generation += 1

    def close(self):
        self.drop()
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    camera: MjpegServer

    def log_message(self, *_):
        pass

    def do_GET(self):
        camera = self.camera
        self.close_connection = True
        camera.requests.append((self.path, self.headers.get("Authorization")))
        with contextlib.suppress(OSError):
            if not self._is_let_in():
                challenge = 'Digest realm="cam", nonce="abc", qop="auth"' if camera.digest else 'Basic realm="cam"'
                self._head(401, {"WWW-Authenticate": challenge, "Content-Length": "0"})
            elif self.path == "/shot.jpg":
                self._head(200, {"Content-Type": "image/jpeg"})
                self.wfile.write(camera.jpegs[0])
            elif self.path == "/moved":
                self._head(302, {"Location": camera.url, "Content-Length": "0"})
            elif self.path == camera.path and not camera.is_busy:
                self._stream()
            else:
                self._head(200 if self.path in ("/", camera.path) else 404, {"Content-Type": "text/html"})
                self.wfile.write(b"<h5>DroidCam is Busy</h5>" if self.path == camera.path else b"<h1>Camera</h1>")

    def _is_let_in(self):
        login = self.camera.login
        given = self.headers.get("Authorization", "")
        if not login or not self.camera.digest:
            return not login or given == "Basic " + base64.b64encode(":".join(login).encode()).decode()

        def md5(*parts):
            return hashlib.md5(":".join(parts).encode()).hexdigest()

        fields = dict(re.findall(r'(\w+)="?([^",]*)', given))
        middle = [fields.get(key, "") for key in ("nonce", "nc", "cnonce", "qop")]
        return fields.get("response") == md5(md5(login[0], "cam", login[1]), *middle, md5("GET", self.path))

    def _head(self, status, headers):
        self.send_response(status)
        for key, value in (headers | {"Connection": "close"}).items():
            if value:
                self.send_header(key, value)
        self.end_headers()

    def _stream(self):
        camera = self.camera
        generation = self.camera._generation
        kind, before, after = STYLES[camera.style]
        self._head(200, {"Content-Type": kind, "Transfer-Encoding": camera.chunked and "chunked"})
        due_s = time.perf_counter() + camera.first_delay_s
        for number in itertools.count():
            while generation == camera._generation and (camera.is_stalled or time.perf_counter() < due_s):
                time.sleep(0.02 if camera.is_stalled else min(max(due_s - time.perf_counter(), 0), 0.02))
            if generation != camera._generation:
                return
            due_s = max(due_s + 1 / camera.fps, time.perf_counter() - 0.1)
            picture = camera.jpegs[number % len(camera.jpegs)]
            data = before.format(size=len(picture)).encode() + picture + after.encode()
            for at in range(0, len(data), camera.piece or len(data)):
                piece = data[at : at + (camera.piece or len(data))]
                self.wfile.write(b"%x\r\n%s\r\n" % (len(piece), piece) if camera.chunked else piece)
            camera.sent += 1
