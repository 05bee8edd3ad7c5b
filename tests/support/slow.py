"""The live schedule and the tracker on a simulated clock, with a detector of any speed."""

import math
from dataclasses import dataclass, field

import numpy as np

from realtime.live.schedule import PendingFrame, Schedule
from realtime.tracking.tracker import Tracker
from tests.support.scenes import detections
from tests.support.tracking import Run


@dataclass
class SlowRun(Run):
    latencies_s: list = field(default_factory=list)  # one a row
    detected: list = field(default_factory=list)


def track_slowly(scene, cost_s, setup=None, options=None):
    """`cost_s(pending)` is how long the detector takes over a frame. Each frame arrives at its stamp."""
    run = SlowRun(Tracker(setup or scene.setup(), options=options), [], [])
    tracker = run.tracker
    schedule = Schedule(len(scene.tracks))
    coming = list(detections(scene.tracks))[::-1]
    answers = {}
    now_s = 0.0
    while coming or answers:
        next_frame_s = coming[-1].time_s if coming else math.inf
        now_s = min(next_frame_s, *answers.values(), now_s + schedule.wait_s(now_s) + 1e-9)
        schedule.offsets_s = tracker.offsets_s
        if now_s == next_frame_s:
            frame = coming.pop()
            tracker.note_frame(frame.camera, frame.time_s)
            schedule.add(PendingFrame(frame.camera, frame.time_s, now_s, picture=frame))
        for pending in [pending for pending, due_s in answers.items() if due_s <= now_s]:
            del answers[pending]
            for done in schedule.finish(pending.camera, pending.picture):
                tracker.observe(done.detection)
                run.detected.append(done.detection)
        answers |= {pending: now_s + cost_s(pending) for pending in schedule.dispatch()}
        while row := tracker.next_pose(schedule.horizon_s(now_s)):
            run.rows.append(row)
            run.statuses.append(tracker.status)
            run.latencies_s.append(now_s - row.time_s)
    run.rows += tracker.flush()
    run.statuses += [tracker.status] * (len(run.rows) - len(run.statuses))
    return run


def uneven(*usual_s):
    """Costs that scatter by a fifth about each camera's usual one."""
    rng = np.random.default_rng(0)
    return lambda pending: usual_s[pending.camera] * rng.lognormal(0, 0.2)
