"""Headless Chromium, also as a phone with a file for its camera."""

import contextlib
import os
import shutil
import signal
import subprocess
import threading
import time

import cv2
import pytest

FLAGS = (
    *("headless", "disable-gpu", "no-first-run", "ignore-certificate-errors", "no-proxy-server", "disable-quic"),
    *("disable-background-networking", "disable-component-update", "disable-sync"),
    "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


def command(profile, *flags):
    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [program, *(f"--{flag}" for flag in (*FLAGS, *flags, f"user-data-dir={profile}", *["no-sandbox"] * is_root))]


@contextlib.contextmanager
def camera(path, pictures, fps=30, offered_fps=30):
    """A Y4M file of one frame, which is rewritten with each of the RGB `pictures` in turn, over and over.

    Chromium reads it afresh `offered_fps` times a second.
    The pictures follow the clock, so two cameras show the same moment, whenever their browsers started.
    """
    planes = [cv2.cvtColor(rgb, cv2.COLOR_RGB2YUV_I420) for rgb in pictures]
    height, width = planes[0].shape[0] * 2 // 3, planes[0].shape[1]
    header = b"YUV4MPEG2 W%d H%d F%d:1 Ip A1:1 C420mpeg2\nFRAME\n" % (width, height, offered_fps)
    path.write_bytes(header + planes[0].tobytes())
    stop = threading.Event()

    def film():
        with path.open("r+b", buffering=0) as file:
            while not stop.wait(-time.perf_counter() % (1 / fps)):
                os.pwrite(file.fileno(), planes[int(time.perf_counter() * fps) % len(planes)], len(header))

    thread = threading.Thread(target=film)
    thread.start()
    try:
        yield path
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def phone(address, camera_path):
    """Gives the browser's process, which leads its own group."""
    faking = ["use-fake-ui-for-media-stream", "use-fake-device-for-media-stream"]
    start = command(camera_path.with_suffix(".profile"), *faking, f"use-file-for-fake-video-capture={camera_path}")
    with subprocess.Popen([*start, address], stderr=subprocess.DEVNULL, start_new_session=True) as browser:
        try:
            yield browser
        finally:
            os.killpg(browser.pid, signal.SIGKILL)
