import json

import numpy as np
import pytest

from body.skeleton import BODY, NOSE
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
