"""The cameras' pictures, each with its rates."""

import functools

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QLabel, QSizePolicy

from body.keypoints import LEAST_CONFIDENCE
from body.skeleton import BODY, NOSE
from calib.geometry.display import epipolar_curves
from gui.live import wording
from gui.picture_view import Marks, PictureView, arrange
from gui.widgets import camera_name, card, column, label, row, styled
from realtime.live.camera import CameraView
from realtime.session import Session
from stereomocap_base.arrays import Array, is_known

EPIPOLAR_JOINTS = [NOSE, *BODY.pair("wrist", "hip", "ankle")]


class CamerasPanel(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.views: list[PictureView] = []
        self._rates: list[QLabel] = []
        self._next_camera = 0
        self.are_upright = False
        self.epipolar = QCheckBox("Epipolar lines")
        self.epipolar.setToolTip(
            "Where the other camera says each joint must lie. In a good calibration they cross it."
        )
        self._pictures = column(gap=4)
        hint = label("Click a person to follow", "muted")
        hint.setToolTip("Lines are the joints found in the picture. Rings are the 3D skeleton, seen from that camera.")
        styled(self, "card").setLayout(column((self._pictures, 1), row(self.epipolar, None, hint), gap=8, margin=10))

    def attach(self, session: Session) -> None:
        for holder in filter(None, (view.parent() for view in self.views)):
            holder.deleteLater()
        self.views = [PictureView(camera_name(index)) for index in range(len(session.sources))]
        self._rates = [label(look="muted", wrap=True) for _ in self.views]
        for index, (view, rates) in enumerate(zip(self.views, self._rates, strict=True)):
            view.clicked.connect(functools.partial(lambda camera, x, y: session.follow(camera, (x, y)), index))
            view.setCursor(Qt.CursorShape.PointingHandCursor)
            rates.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            rates.setAlignment(Qt.AlignmentFlag.AlignTop)
            rates.setToolTip("Frames a second, those tracked, the delay from frame to pose, and frames not tracked")
            self._pictures.addWidget(card((view, 1), rates, gap=4, margin=0, look=""), 1)

    def show_pictures(self, session: Session, cameras: tuple[CameraView, ...], one_at_a_time: bool) -> None:
        """Decoding pictures is most of the cost of a repaint, so they may be renewed `one_at_a_time`."""
        self._next_camera = (self._next_camera + 1) % len(cameras)
        status = session.status
        followed = [*status.followed, *[None] * len(cameras)]
        people = [_people(camera, identity) for camera, identity in zip(cameras, followed, strict=False)]
        for index, (view, camera) in enumerate(zip(self.views, cameras, strict=True)):
            if one_at_a_time and index != self._next_camera:
                continue
            if camera.picture is None and camera.invitation:
                view.show_invitation(camera.invitation)
                continue
            rig = status.rig
            other = (index + 1) % len(cameras)
            # The rings, like the lines, are those of the picture's own time.
            pose = rig and camera.detection and session.pose_near(camera.detection.time_s + rig[index].offset_s)
            reprojected = rig[index].project(pose.points) if rig and pose else None
            curves = None
            if rig and other != index and people[other] and self.epipolar.isChecked():
                joints = people[other][0][EPIPOLAR_JOINTS]
                curves = epipolar_curves(rig[index], rig[other], joints[is_known(joints)])
            marks = Marks(next(iter(people[index]), None), people[index][1:], reprojected, curves)
            view.show_picture(camera.picture, marks, camera.fault or ("" if camera.picture else "Connecting…"))

    def show_rates(self, cameras: tuple[CameraView, ...]) -> None:
        self.are_upright = arrange(
            self._pictures, [camera.picture.size if camera.picture else (1, 1) for camera in cameras]
        )
        for rates, camera in zip(self._rates, cameras, strict=True):
            rates.setText(wording.rates(camera))


def _people(camera: CameraView, followed: int | None) -> list[Array]:
    """Everybody's keypoints, the followed person's first."""
    people = sorted(camera.detection.people if camera.detection else (), key=lambda each: each.identity != followed)
    return [np.where(each.confidence[:, None] >= LEAST_CONFIDENCE, each.points, np.nan) for each in people]
