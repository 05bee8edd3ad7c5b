import numpy as np
import pytest

from body.skeleton import BODY
from capture.detection import Detail, Detection, Flow, Hint, Others, Target
from capture.image.picture import Orientation, Picture
from realtime.live import messages
from realtime.live.shared_frames import SharedFrameBuffer


@pytest.mark.parametrize("is_shared", [False, True])
def test_a_frame_and_its_hint_survive_the_message(is_shared):
    buffer = SharedFrameBuffer.make() if is_shared else None
    rng = np.random.default_rng(0)
    picture = Picture.from_rgb(rng.integers(0, 256, (6, 16, 3), np.uint8)[:, ::2]).reoriented(Orientation(1, True))
    expected = np.where(rng.random((len(BODY), 2)) < 0.2, np.nan, rng.random((len(BODY), 2)))
    hint = Hint((Target(3, expected, True), Target()), Others.MOVING, 2, Detail.POINTS)
    parts = messages.Request(1.5, picture, (6, 8), hint).to_parts(buffer)
    request = messages.Request.from_parts(parts, buffer)
    assert (len(parts), request.hint.describe) == (1 if buffer else 2, Detail.POINTS)
    assert (request.picture.rgb() == picture.rgb()).all()
    assert (request.time_s, request.size, request.hint.others, request.hint.people) == (1.5, (6, 8), Others.MOVING, 2)
    known, sought = request.hint.targets
    assert (known.identity, known.disagrees, sought.identity, sought.expected) == (3, True, None, None)
    np.testing.assert_array_equal(known.expected, expected)
    with pytest.raises(ValueError, match="another version"):
        messages.unpack(b'{"version": 2}')


def test_a_flow_that_stays_the_same_is_sent_once_and_still_arrives():
    still, moved = (Flow(1, np.ones((9, 2)), np.full((9, 2), now)) for now in (1.0, 5.0))
    sender = messages.DetectionCodec(1)
    receiver = messages.DetectionCodec(1)
    sent = [messages.pack(sender.encode(Detection(1, 0.0, flow=f))) for f in (None, still, still, moved, None, None)]
    flows = [receiver.decode(messages.unpack(each)).flow for each in sent]
    assert [flow and flow.now.mean() for flow in flows] == [None, 1, 1, 5, None, None]
    assert [b"then" in each for each in sent] == [False, True, False, True, False, False]
