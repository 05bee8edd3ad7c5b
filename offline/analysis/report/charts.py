"""The report's pictures, each an SVG document. None holds any text of the user's."""

import io
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from body import bones
from body.bones import LIMBS
from body.keypoints import KeypointTrack
from body.motion import Motion
from body.skeleton import HIPS
from body.torso import middle
from calib.geometry.camera import Camera, RigHistory
from calib.geometry.display import first_places
from offline.analysis.gait_cycles import PERCENT, mean_and_sd
from offline.analysis.measures import ReprojectionErrors
from stereomocap_base.arrays import Array, is_known, nan_quantile
from stereomocap_base.vectors import length, unit

# Okabe and Ito's colours, which colour-blind readers can tell apart.
STAGE_COLOURS = {"live": "#E69F00", "refined": "#0072B2"}
SIDE_COLOURS = {"left": "#009E73", "right": "#CC79A7"}
INK = "#333333"
STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "stereomocap",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
}
WIDTH_IN = 9.0
# A curve has no more points than a screen has columns.
MOST_POINTS = 1200
# An angle's axis spans at least this much, so that noise in a still joint does not look like movement.
LEAST_SPAN_DEG = 30.0
# What a camera's wedge reaches, as a share of its distance from the person.
WEDGE_SHARE = 0.22


@dataclass(frozen=True, eq=False)
class Result:
    """One person in one stage of a take."""

    stage: str
    motion: Motion
    rigs: RigHistory
    tracks: tuple[KeypointTrack, ...]
    reprojection_errors: list[ReprojectionErrors]


@dataclass(frozen=True, eq=False)
class Walked:
    """A motion whose path is drawn from above."""

    motion: Motion
    label: str
    colour: str


def _panels(rows: int, columns: int, height_in: float, sharex: bool = True) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH_IN, height_in), layout="constrained")
    return figure, list(figure.subplots(rows, columns, sharex=sharex, squeeze=False).ravel())


def _svg(figure: Figure) -> bytes:
    """With one legend for all the panels."""
    entries = {name: line for axes in figure.axes for line, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    if entries:
        figure.legend(entries.values(), entries.keys(), loc="outside upper right", ncols=len(entries))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None, "Type": None, "Format": None})
    return buffer.getvalue()


def _curve(axes: Axes, time_s: Array, values: Array, colour: str, label: str) -> None:
    """A long curve is drawn as each short span's least and greatest value, so that no peak is lost."""
    if len(time_s) > MOST_POINTS:
        starts = np.linspace(0, len(time_s), MOST_POINTS // 2, endpoint=False).astype(int)
        values = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]).ravel()
        time_s = np.repeat(time_s[starts], 2)
    axes.plot(time_s, values, color=colour, label=label)


def _draw_camera(axes: Axes, camera: Camera, reach_m: float, name: str | None) -> None:
    half = np.tan(camera.lens.half_view_rad[0])
    edges = camera.centre + reach_m * unit(np.array([[-half, 0, 1], [half, 0, 1]])) @ camera.rotation
    axes.fill(*np.vstack([camera.centre, edges])[:, :2].T, facecolor="#DDDDDD" if name else "none", edgecolor="#888888")
    if name:
        behind = camera.centre[:2] - reach_m / 4 * unit(camera.rotation[2, :2])
        axes.update_datalim([behind])
        axes.plot(*camera.centre[:2], "o", color=INK)
        axes.text(behind[0], behind[1], name, ha="center", va="center")


@matplotlib.rc_context(STYLE)
def layout(rigs: RigHistory, walked: list[Walked]) -> bytes:
    """From above: the cameras at the end, their outlines at the start, and the path of each pelvis."""
    figure, (axes,) = _panels(1, 1, 4.6)
    paths = [middle(each.motion.points, HIPS)[:, :2] for each in walked]
    place = np.nan_to_num(nan_quantile(np.concatenate(paths)))
    for index, (first, last) in enumerate(zip(first_places(rigs), rigs[-1][1], strict=True)):
        if not last.is_placed:
            continue
        reach_m = WEDGE_SHARE * float(length(last.centre[:2] - place))
        _draw_camera(axes, last, reach_m, str(index))
        _draw_camera(axes, first, reach_m, None)
    for each, path in zip(walked, paths, strict=True):
        axes.plot(*path[:: len(path) // MOST_POINTS + 1].T, color=each.colour, label=each.label)
        if len(walked) > 1:  # somebody who stays in one spot leaves no path to see
            axes.plot(*path[is_known(path)][-1:].T, "o", color=each.colour)
    axes.margins(0.12)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set(xlabel="X (m)", ylabel="Y (m)")
    return _svg(figure)


@matplotlib.rc_context(STYLE)
def errors(results: list[Result]) -> bytes:
    cameras = max(len(result.reprojection_errors) for result in results)
    figure, panels = _panels(cameras + 2, 1, 0.6 + 1.45 * (cameras + 2))
    for result in results:
        motion = result.motion
        style = (STAGE_COLOURS[result.stage], result.stage)
        for axes, of_camera in zip(panels, result.reprojection_errors, strict=False):
            _curve(axes, of_camera.time_s, nan_quantile(of_camera.pixels, axis=1), *style)
        lengths_m = bones.lengths(motion.points)[:, LIMBS]
        stretch_m = nan_quantile(np.abs(lengths_m - nan_quantile(lengths_m)), 1.0, axis=1)
        _curve(panels[-2], motion.time_s, 1e3 * stretch_m, *style)
        _curve(panels[-1], motion.time_s, ((motion.views >= 2) & is_known(motion.points)).sum(1, float), *style)
    titles = [f"Camera {index}: median distance from keypoints to skeleton (px)" for index in range(cameras)]
    titles += ["Largest change in a limb's length (mm)", "Joints seen by two cameras"]
    for axes, title in zip(panels, titles, strict=True):
        axes.set(title=title, ylim=(0, None))
    for index, axes in enumerate(panels[:cameras]):
        if not any(rig[index].is_placed for result in results for _, rig in result.rigs):
            axes.text(0.5, 0.5, "No place was found for this camera", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    panels[-1].set_xlabel("Time (s)")
    return _svg(figure)


@matplotlib.rc_context(STYLE)
def distance(time_s: Array, metres: Array) -> bytes:
    figure, (axes,) = _panels(1, 1, 2.0)
    _curve(axes, time_s, 1e3 * metres, INK, "_")
    axes.set(title="Median distance from the live joints to the refined ones (mm)", xlabel="Time (s)", ylim=(0, None))
    return _svg(figure)


def _angle_panels(count: int, columns: int, row_in: float, label: str) -> tuple[Figure, list[Axes]]:
    """A grid of so many panels, with `label` under the last of each column."""
    rows = -(-count // columns)
    figure, panels = _panels(rows, columns, 0.7 + row_in * rows)
    for axes in panels[count:]:
        axes.remove()
    for axes in panels[:count][-columns:]:
        axes.set_xlabel(label)
        axes.tick_params(labelbottom=True)
    return figure, panels[:count]


def _finish_angle(axes: Axes, title: str) -> None:
    low, high = axes.get_ylim()
    spare = max(LEAST_SPAN_DEG - (high - low), 0) / 2
    axes.set(title=f"{title} (°)", ylim=(low - spare, high + spare))


@matplotlib.rc_context(STYLE)
def angles(time_s: Array, curves: dict[str, dict[str, Array]]) -> bytes:
    """`curves` holds, under each panel's title, the degrees of each side, or under "" those of the trunk."""
    figure, panels = _angle_panels(len(curves), 2, 1.3, "Time (s)")
    for axes, (title, sides) in zip(panels, curves.items(), strict=True):
        for side, degrees in sides.items():
            _curve(axes, time_s, degrees, SIDE_COLOURS.get(side, INK), side or "_")
        _finish_angle(axes, title)
    return _svg(figure)


@matplotlib.rc_context(STYLE)
def cycles(curves: dict[str, dict[str, Array]], toe_off_pct: dict[str, float]) -> bytes:
    """`curves` holds, under each panel's title, each side's degrees as (cycle, percent)."""
    figure, panels = _angle_panels(len(curves), 3, 1.8, "Gait cycle (%)")
    for axes, (title, sides) in zip(panels, curves.items(), strict=True):
        for side, degrees in sides.items():
            mean, sd = mean_and_sd(degrees)
            colour = SIDE_COLOURS[side]
            axes.plot(PERCENT, mean, color=colour, label=side, linewidth=1.6)
            axes.fill_between(PERCENT, mean - sd, mean + sd, color=colour, alpha=0.2, linewidth=0)
            axes.axvline(toe_off_pct[side], color=colour, linestyle="--", linewidth=0.9)
        counts = ", ".join(f"{len(degrees)} {side[0].upper()}" for side, degrees in sides.items())
        axes.set_title(counts, loc="right", fontsize=8, fontweight="normal")
        axes.set_xlim(0, 100)
        _finish_angle(axes, title)
    return _svg(figure)
