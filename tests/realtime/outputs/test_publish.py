import contextlib
import json
from dataclasses import replace

import numpy as np
import pytest
import zmq

from body.skeleton import BODY, JOINTS, NOSE
from realtime.outputs.publish import Publisher, message
from realtime.state import Pose, State
from stereomocap_base.errors import UserError
from tests.support.running import free_address


def pose(time_s=0.0, state=State.TRACKING):
    return Pose(time_s, state, np.ones((len(BODY), 3)), np.full(len(BODY), 2))


def test_a_published_pose_is_strict_json_without_unknown_joints():
    row = pose(2.5)
    row.points[NOSE] = np.nan
    row.views[NOSE] = 0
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


def test_further_people_are_published_under_a_key_that_one_person_does_not_have():
    alone = json.loads(message(pose()))
    assert list(alone) == ["version", "time", "state", "fresh", "joints", "views", "unplaced"]
    away = Pose(0.0, State.SEARCHING, np.full((len(BODY), 3), np.nan), np.zeros(len(BODY), int))
    seen = Pose(0.0, State.ONE_CAMERA, np.full((len(BODY), 3), 2.5), np.ones(len(BODY), int), fresh=True)
    address = free_address()
    with contextlib.closing(Publisher(address)) as publisher, zmq.Context() as context, context.socket(zmq.SUB) as sub:
        sub.subscribe(b"")
        sub.connect(address)
        for _ in range(3000):
            publisher.send(replace(pose(), others=(away, seen)))
            if sub.poll(20):
                break
        published = json.loads(sub.recv(zmq.NOBLOCK), parse_constant=pytest.fail)
    assert published.pop("others") == [
        {"person": 1, "state": "searching", "fresh": False, "joints": {}, "views": dict.fromkeys(JOINTS, 0)},
        {
            "person": 2,
            "state": "one_camera",
            "fresh": True,
            "joints": {name: [2.5] * 3 for name in JOINTS},
            "views": dict.fromkeys(JOINTS, 1),
        },
    ]
    assert published == alone
