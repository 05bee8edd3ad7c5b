"""What is known of the cameras besides the body: a knocked one stays near its place, and the background must agree."""

from collections.abc import Callable
from functools import partial

import numpy as np

from calib.background.vanishing import RelativeRotationPrior
from calib.geometry.stereo import STEP_SIZE, StereoGeometry
from calib.selfcal.problem import BackgroundMatches
from offline.refine.adjust.normal_equations import NormalEquations
from offline.refine.adjust.options import AdjustOptions
from offline.refine.adjust.state import GlobalParameters
from offline.refine.problem import Room
from stereomocap_base.arrays import Array, Indices

DIFFERENCE_STEP = 1e-6


def _add(
    normal: NormalEquations,
    cameras: GlobalParameters,
    columns: Indices,
    residuals: Callable[[], Array],
    outlier_sd: float,
) -> None:
    """A term in a few shared unknowns, with its slopes by differences."""
    here, slopes = residuals(), []
    for column in columns:
        kept = cameras.values[column]
        cameras.values[column] += DIFFERENCE_STEP
        slopes.append((residuals() - here) / DIFFERENCE_STEP)
        cameras.values[column] = kept
    root = 1 / np.sqrt(1 + (here / outlier_sd) ** 2)
    normal.add_shared(columns, np.array(slopes).T * root[:, None], here * root)


def add_knocks(normal: NormalEquations, cameras: GlobalParameters, options: AdjustOptions) -> None:
    """A knock turns a camera, and moves it a little."""
    for number in range(1, len(cameras.shots)):
        if cameras.shots[number].index == cameras.shots[number - 1].index:

            def moved(number: int = number) -> Array:
                return (cameras.camera(number).centre - cameras.camera(number - 1).centre) / options.knock_shift_m

            _add(normal, cameras, cameras.poses[number - 1 : number + 1].ravel(), moved, options.rig_outlier_sd)


def add_room(normal: NormalEquations, cameras: GlobalParameters, room: Room, options: AdjustOptions) -> None:
    """Background points lie on their epipolar lines, and the cameras are turned as the room's edges show."""
    numbers = cameras.shots_at(room.time_s)[:2]
    lenses = tuple(cameras.shots[number].camera.lens for number in numbers)
    columns = np.append(cameras.poses[numbers], [*cameras.zooms[:2], *cameras.centres[:2].ravel()])
    is_rigid = not normal.free[cameras.centres].any()

    def apart(matches: BackgroundMatches) -> Array:
        stereo, _ = StereoGeometry.from_rig(tuple(map(cameras.camera, numbers)), lenses)
        noise = np.maximum(matches.noise, options.least_match_noise if room.turn and is_rigid else 0)
        centred = BackgroundMatches(matches.seen - cameras.values[cameras.centres[:2, None]], noise)
        return centred.sight(stereo, np.zeros((1, STEP_SIZE))).epipolar()[0]

    def askew(turn: RelativeRotationPrior) -> Array:
        a, b = map(cameras.camera, numbers)
        return options.turn_weight * turn.misses(b.rotation @ a.rotation.T, np.exp(cameras.values[cameras.zooms[:2]]))

    if room.matches:
        _add(normal, cameras, columns, partial(apart, room.matches), options.rig_outlier_sd)
    if room.turn:
        _add(normal, cameras, columns, partial(askew, room.turn), np.inf)
