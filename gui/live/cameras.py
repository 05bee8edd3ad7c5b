"""The cameras' pictures, each with its rates and what it is doing."""

import functools

import numpy as np
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCheckBox, QFrame, QLabel, QSizePolicy

from body.keypoints import LEAST_CONFIDENCE
from body.skeleton import BODY, NOSE
from calib.geometry.camera import unplaced
from calib.geometry.display import epipolar_curves
from gui.live import wording
from gui.picture_grid import PictureGrid
from gui.picture_view import Marks, PictureView
from gui.widgets import card, column, label, row, styled
from realtime.live.camera import CameraView
from realtime.session import Session
from realtime.state import Status
from stereomocap_base.arrays import Array, is_known
from stereomocap_base.wording import camera_letter

EPIPOLAR_JOINTS = [NOSE, *BODY.pair("wrist", "hip", "ankle")]
CAPTION_PX = 20


class CamerasPanel(QFrame):
    def __init__(self) -> None:
        super().__init__()
        self.views: list[PictureView] = []
        self._rates: list[QLabel] = []
        self._next_camera = 0
        self.epipolar = QCheckBox("Epipolar lines")
        self.epipolar.setToolTip("Where another camera says each joint must lie. In a good calibration they cross it.")
        self.pictures = PictureGrid(CAPTION_PX)
        hint = label("Click a person to follow", "muted")
        hint.setToolTip("Lines are the joints found in the picture. Rings are the 3D skeleton, seen from that camera.")
        styled(self, "card").setLayout(column((self.pictures, 1), row(self.epipolar, None, hint), gap=8, margin=10))

    def attach(self, session: Session) -> None:
        self.views = [PictureView(camera_letter(index)) for index in range(len(session.sources))]
        self._rates = [label(look="muted", wrap=True) for _ in self.views]
        cells = []
        for index, (view, rates) in enumerate(zip(self.views, self._rates, strict=True)):
            view.clicked.connect(functools.partial(lambda camera, x, y: session.follow(camera, (x, y)), index))
            view.setCursor(Qt.CursorShape.PointingHandCursor)
            rates.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
            rates.setAlignment(Qt.AlignmentFlag.AlignTop)
            rates.setToolTip("Frames a second, those tracked, the delay from frame to pose, and frames not tracked")
            cells.append(card((view, 1), rates, gap=4, margin=0, look=""))
        self.pictures.set_cells(cells)

    def show_pictures(
        self, session: Session, cameras: tuple[CameraView, ...], one_at_a_time: bool, partner: int, with_lines: bool
    ) -> None:
        """Decoding pictures is most of the cost of a repaint, so they may be renewed `one_at_a_time`.

        The first picture has the epipolar lines of its `partner`, and the others have those of the first.
        `with_lines` draws them even if their box is not ticked.
        """
        self._next_camera = (self._next_camera + 1) % len(cameras)
        status = session.status
        placeless = unplaced(status.rig or ())
        followed = [*status.followed, *[None] * len(cameras)]
        people = [_people(camera, identity) for camera, identity in zip(cameras, followed, strict=False)]
        for index, (view, camera) in enumerate(zip(self.views, cameras, strict=True)):
            if one_at_a_time and index != self._next_camera:
                continue
            if camera.picture is None and camera.invitation:
                view.show_invitation(camera.invitation)
                continue
            rig = status.rig if status.rig and status.rig[index].is_placed else ()
            choices = (0 if index else partner, *range(len(cameras)))
            other = next((each for each in choices if each != index and people[each] and each not in placeless), None)
            # The rings, like the lines, are those of the picture's own time.
            pose = rig and camera.detection and session.pose_near(camera.detection.time_s + rig[index].offset_s)
            reprojected = rig[index].project(pose.points) if rig and pose else None
            curves = None
            if rig and other is not None and (with_lines or self.epipolar.isChecked()):
                joints = people[other][0][EPIPOLAR_JOINTS]
                curves = epipolar_curves(rig[index], rig[other], joints[is_known(joints)])
            marks = Marks(next(iter(people[index]), None), people[index][1:], reprojected, curves)
            view.show_picture(camera.picture, marks, wording.picture_message(camera))

    def show_rates(self, cameras: tuple[CameraView, ...], status: Status) -> None:
        self.pictures.set_sizes([camera.picture.size if camera.picture else (16, 9) for camera in cameras])
        for index, (view, rates, camera) in enumerate(zip(self.views, self._rates, cameras, strict=True)):
            rates.setText(wording.rates(camera, is_brief=len(cameras) > 2))
            view.show_note(*wording.mounting(status, index))


def _people(camera: CameraView, followed: int | None) -> list[Array]:
    """Everybody's keypoints, the followed person's first."""
    people = sorted(camera.detection.people if camera.detection else (), key=lambda each: each.identity != followed)
    return [np.where(each.confidence[:, None] >= LEAST_CONFIDENCE, each.points, np.nan) for each in people]
