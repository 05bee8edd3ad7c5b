import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from body.skeleton import BODY
from capture.detect.frame_processor import carried
from capture.detection import Detail, Detection, Flow, Hint
from capture.image.picture import Orientation, Picture
from realtime.files.solve_ahead import LAG_S, SolveAhead
from realtime.live import messages
from realtime.live.shared_frames import SharedFrameBuffer
from realtime.outputs.publish import Publisher, message
from realtime.state import Pose, State
from stereomocap_base.errors import UserError
from tests.support.running import free_address


def pose(time_s=0.0, state=State.TRACKING):
    return Pose(time_s, state, np.ones((len(BODY), 3)), np.full(len(BODY), 2))


@pytest.mark.parametrize("is_shelved", [False, True])
def test_a_frame_and_its_hint_survive_the_message(is_shelved):
    shelf = SharedFrameBuffer.make() if is_shelved else None
    rng = np.random.default_rng(0)
    picture = Picture.from_rgb(rng.integers(0, 256, (6, 16, 3), np.uint8)[:, ::2]).reoriented(Orientation(1, True))
    expected = np.where(rng.random((len(BODY), 2)) < 0.2, np.nan, rng.random((len(BODY), 2)))
    parts = messages.Request(1.5, picture, (6, 8), Hint(3, expected, True, Detail.POINTS)).to_parts(shelf)
    request = messages.Request.from_parts(parts, shelf)
    assert (len(parts), request.hint.describe) == (1 if shelf else 2, Detail.POINTS)
    assert (request.picture.rgb() == picture.rgb()).all()
    assert (request.time_s, request.size, request.hint.follow, request.hint.disagrees) == (1.5, (6, 8), 3, True)
    np.testing.assert_array_equal(request.hint.expected, expected)
    with pytest.raises(ValueError, match="another version"):
        messages.unpack(b'{"version": 2}')


def test_a_flow_that_stays_the_same_is_sent_once_and_still_arrives():
    still, moved = (Flow(1, np.ones((9, 2)), np.full((9, 2), now)) for now in (1.0, 5.0))
    sender = messages.Answers(1)
    receiver = messages.Answers(1)
    sent = [messages.pack(sender.write(Detection(1, 0.0, flow=f))) for f in (None, still, still, moved, None, None)]
    flows = [receiver.read(messages.unpack(each)).flow for each in sent]
    assert [flow and flow.now.mean() for flow in flows] == [None, 1, 1, 5, None, None]
    assert [b"then" in each for each in sent] == [False, True, False, True, False, False]


def test_a_published_pose_is_strict_json_without_unknown_joints():
    row = pose(2.5)
    row.points[0] = np.nan
    row.views[0] = 0
    published = json.loads(message(row), parse_constant=pytest.fail)
    assert (published["version"], published["time"], published["state"]) == (1, 2.5, "tracking")
    assert "nose" not in published["joints"]
    assert published["joints"]["left_knee"] == [1, 1, 1]
    assert (published["views"]["nose"], published["views"]["left_knee"]) == (0, 2)


def test_a_port_in_use_is_named():
    address = free_address()
    first = Publisher(address)
    with pytest.raises(UserError, match="choose another port"):
        Publisher(address)
    first.close()


def test_a_solve_ahead_is_given_after_a_fixed_length_of_footage():
    with SolveAhead(ThreadPoolExecutor(1)) as ahead:
        ahead.reach(pose(1.0, State.CALIBRATING))
        assert ahead.submit(pow, 2, 3).done()
        ahead.reach(pose(2.0))
        future = ahead.submit(pow, 2, 4)
        ahead.reach(pose(2.0 + 0.9 * LAG_S))
        assert not future.done()
        ahead.reach(pose(2.0 + LAG_S))
        assert future.result(0) == 16
        failing = ahead.submit(pow, 0, -1)
        ahead.reach(pose(2.0 + 3 * LAG_S))
        assert isinstance(failing.exception(0), ZeroDivisionError)


def test_late_features_are_moved_with_the_background():
    rng = np.random.default_rng(0)
    corners = rng.uniform(0, 600, (30, 2))
    points = rng.uniform(0, 600, (50, 2))
    then = Flow(1, corners[5:], corners[5:] + 2)
    now = Flow(1, corners[:-5], corners[:-5] + np.array([9, -3]))
    assert carried(points, then, now) == pytest.approx(points + np.array([7, -5]), abs=0.01)
    assert carried(points, then, then) is points
