"""The least that live capture could cost: a loop that only decodes the studio's two videos and runs the network."""

import itertools
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.footage import LOOPS
from capture.detect.detector import load_model
from capture.detect.models.weights import ModelChoice
from capture.sources.video_file import VideoFile


def pose_network():
    return load_model(ModelChoice()).network


def seconds_a_frame(clock, threads, frames, is_paced=False):
    """By `clock`, over the first `frames` of each video. If `is_paced`, they come at the video's own rate."""
    network = pose_network()
    crop = np.random.default_rng(0).integers(0, 256, (*network.size[::-1], 3), np.uint8)
    network(crop)

    def loop(path):
        began_s = time.perf_counter()
        for frame in itertools.islice(VideoFile(path).frames(), frames):
            network(crop)
            if is_paced:
                time.sleep(max(began_s + frame.time_s - time.perf_counter(), 0))

    began_s = clock()
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(loop, LOOPS))
    return (clock() - began_s) / (len(LOOPS) * frames)
