"""Run the tracker on a simulated scene, and measure what it gave."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from realtime.tracking.tracker import Tracker
from tests.support.scenes import alignment, charged_mean_mm, detections, rig_error_deg


@dataclass
class Run:
    tracker: Tracker
    rows: list
    statuses: list  # one a row

    @property
    def time_s(self):
        return np.array([row.time_s for row in self.rows])

    @property
    def points(self):
        return np.array([row.points for row in self.rows])

    def during(self, start_s, end_s=np.inf):
        return (self.time_s >= start_s) & (self.time_s < end_s)

    def states(self, start_s, end_s=np.inf):
        return {row.state for row in self.rows if start_s <= row.time_s < end_s}

    def advice(self, start_s=0.0, end_s=np.inf):
        return {
            status.advice for row, status in zip(self.rows, self.statuses, strict=True) if start_s <= row.time_s < end_s
        }

    def mountings(self, start_s=0.0, end_s=np.inf):
        return {status.mountings for status in compress(self.statuses, self.during(start_s, end_s))}

    def at_frames_of(self, scene):
        """Without the rows that other cameras gave before the first began, or after it ended."""
        kept = np.isin(self.time_s, scene.tracks[0].time_s)
        return Run(self.tracker, list(compress(self.rows, kept)), list(compress(self.statuses, kept)))

    def largest_jump_mm(self, scene, start_s, end_s=np.inf):
        """The most by which the whole body's step from one row to the next is unlike the true one."""
        chosen = self.during(start_s, end_s)
        errors = alignment(self.points[chosen], scene.truth[chosen])(self.points[chosen]) - scene.truth[chosen]
        return 1e3 * np.linalg.norm(np.diff(np.nanmean(errors, axis=1), axis=0), axis=1).max()

    def error_mm(self, scene, start_s=4.0, end_s=np.inf, aligned_s=None):
        """The mean over the seen joints of a stretch, after one similarity fitted on that stretch or on `aligned_s`."""
        chosen = self.during(start_s, end_s)
        fitted = chosen if aligned_s is None else self.during(*aligned_s)
        moved = alignment(self.points[fitted], scene.truth[fitted])(self.points[chosen])
        return charged_mean_mm(1e3 * np.linalg.norm(moved - scene.truth[chosen], axis=-1), scene.is_seen[chosen])

    def rig_error_deg(self, scene):
        return rig_error_deg(self.tracker.status.rig, scene.final_rig)


def track(scene, setup=None, frames=None, options=None, each_row=None, solver=None):
    """`each_row(tracker, row)` may give the tracker commands on the way."""
    run = Run(Tracker(setup or scene.setup(), solver, options), [], [])
    for detection in detections(scene.tracks) if frames is None else frames:
        if row := run.tracker.feed(detection):
            run.rows.append(row)
            run.statuses.append(run.tracker.status)
            if each_row:
                each_row(run.tracker, row)
    run.rows += run.tracker.finish()
    run.statuses += [run.tracker.status] * (len(run.rows) - len(run.statuses))
    return run


def lag_s(run, scene, start_s=4.0):
    """The delay of the truth that best explains the errors."""
    chosen = run.during(start_s)
    points, truth = run.points[chosen], scene.truth[chosen]
    errors = alignment(points, truth)(points) - truth
    velocities = np.gradient(truth, run.time_s[chosen], axis=0) + 0 * errors
    return -np.nansum(errors * velocities) / np.nansum(velocities**2)
