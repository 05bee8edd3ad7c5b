import functools
import socket
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from pythonosc.osc_packet import OscPacket
from scipy.spatial.transform import Rotation

from body.animation.fingers import with_fingers
from body.animation.humanoid import UNITY_FROM_WORLD, Humanoid
from body.skeleton import ANKLES, BODY, HIPS
from body.synthetic.performer import perform
from realtime.outputs.avatars import VmcSink, VrchatSink
from realtime.state import Pose, State
from stereomocap_base.errors import UserError
from tests.support.gestures import as_hands, bone_errors_deg, gesturing
from tests.support.postures import angle_deg
from tests.support.vmc import DIGITS, PARENTS, PHALANGES, Avatar

TIME_S = np.arange(0, 20, 0.9)
TRUTH = perform(TIME_S)
IN_UNITY = np.stack([-TRUTH[..., 0], TRUTH[..., 2], -TRUTH[..., 1]], -1)
POSES = [Pose(t, State.TRACKING, points, np.full(len(BODY), 2)) for t, points in zip(TIME_S, TRUTH, strict=True)]
# Poses this far apart do not show which way a nearly straight elbow's hinge faces.
HINGE_M = 0.02


@pytest.fixture
def receiver():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as listening:
        listening.bind(("127.0.0.1", 0))
        listening.settimeout(60)
        yield listening


def frame(receiver, last_address):
    messages = []
    while not messages or messages[-1].address != last_address:
        datagram = receiver.recv(65536)
        assert len(datagram) <= 1400
        messages += [timed.message for timed in OscPacket(datagram).messages]
    return messages


def frames(kind, receiver, last_address, poses=POSES):
    sink = kind(f"127.0.0.1:{receiver.getsockname()[1]}")
    for pose in poses:
        sink.send(pose)
        yield frame(receiver, last_address)
    sink.close()


def test_vmc_through_forward_kinematics_gives_back_the_pose(receiver):
    trunk = ["Hips", "Spine", "Chest", "UpperChest"]
    for messages, truth in zip(frames(VmcSink, receiver, "/VMC/Ext/T"), IN_UNITY, strict=True):
        local = {each.params[0]: each.params[1:] for each in messages if each.address.endswith("/Pos")}
        for side in ("Left", "Right"):
            for above, bones, joints in (
                ([*trunk, f"{side}Shoulder"], "UpperArm LowerArm Hand", "shoulder elbow wrist"),
                (trunk[:1], "UpperLeg LowerLeg Foot", "hip knee ankle"),
            ):
                places = [np.zeros(3)]
                rotation = Rotation.identity()
                for bone in ["root", *above, *(side + bone for bone in bones.split())]:
                    places.append(places[-1] + rotation.apply(local[bone][:3]))
                    rotation = rotation * Rotation.from_quat(local[bone][3:])
                expected = truth[[BODY.index[f"{side.lower()}_{joint}"] for joint in joints.split()]]
                np.testing.assert_allclose(places[-3::2], expected[::2], atol=0.008)
                np.testing.assert_allclose(places[-2], expected[1], atol=HINGE_M)
    assert local["LeftLowerArm"][0] < -0.2  # in Unity an avatar faces +Z, with its left towards -X


def own_offsets(humanoid, scale=1.0):
    return dict(zip(humanoid.bones, scale * humanoid.offsets @ UNITY_FROM_WORLD.T, strict=True))


@pytest.mark.parametrize("takes_positions", [True, False])
@pytest.mark.parametrize("scale", [1.0, 0.7])
def test_an_avatar_walks_and_crouches_with_its_feet_where_the_persons_are(receiver, takes_positions, scale):
    time_s = np.arange(0, 60, 1.9)
    walked = perform(time_s)
    assert np.ptp(walked[:, HIPS[0]], axis=0).min() > 0.2  # the performer travels, and squats
    poses = [replace(POSES[0], time_s=at_s, points=points) for at_s, points in zip(time_s, walked, strict=True)]
    humanoid = Humanoid.fitted(walked)
    avatar = Avatar(own_offsets(humanoid, scale), takes_positions)
    kind = functools.partial(VmcSink, avatar_height_m=None if scale == 1 else scale * humanoid.tips[:, 2].max())
    for messages, truth in zip(frames(kind, receiver, "/VMC/Ext/T", poses), walked @ UNITY_FROM_WORLD.T, strict=True):
        avatar.receive(messages)
        places = avatar.places()
        np.testing.assert_allclose([places["LeftFoot"], places["RightFoot"]], scale * truth[ANKLES], atol=0.015)


@pytest.mark.parametrize("takes_positions", [True, False])
def test_an_avatar_makes_a_fist_a_flat_hand_and_a_pointing_finger(receiver, takes_positions):
    poses, landmarks = gesturing(TRUTH, TIME_S)
    humanoid = with_fingers(Humanoid.fitted(TRUTH), np.nan * landmarks)  # its hands are not the person's
    avatar = Avatar(own_offsets(humanoid), takes_positions)
    names = [side + digit + bone for side in ("Left", "Right") for digit in DIGITS for bone in PHALANGES]
    with closing(VmcSink(f"127.0.0.1:{receiver.getsockname()[1]}")) as sink:
        for pose, points, hands in zip(POSES, poses, landmarks, strict=True):
            sink.send(replace(pose, points=points, hands=as_hands(hands)))
            messages = frame(receiver, "/VMC/Ext/T")
            avatar.receive(messages)
            joints = np.reshape([avatar.places()[name] for name in names], (1, 2, 5, 3, 3)) @ UNITY_FROM_WORLD
            assert bone_errors_deg(joints, hands[None]).max() < 1
    assert {each.params[0] for each in messages if each.address == "/VMC/Ext/Bone/Pos"} == set(PARENTS)


def test_an_avatars_height_in_centimetres_is_refused():
    with pytest.raises(UserError, match="give metres"):
        VmcSink("39539", avatar_height_m=150)


def test_vrchat_trackers_sit_on_the_body_and_face_its_way(receiver):
    for messages, truth in zip(frames(VrchatSink, receiver, "/tracking/trackers/head/rotation"), IN_UNITY, strict=True):
        sent = {each.address.removeprefix("/tracking/trackers/"): each.params for each in messages}
        worn = [sent[f"{tracker}/position"] for tracker in (2, 3, 5, 6, 7, 8)]
        np.testing.assert_allclose(worn[:4], truth[BODY.pair("ankle", "knee")], atol=0.008)
        np.testing.assert_allclose(worn[4:], truth[BODY.pair("elbow")], atol=HINGE_M)
        x, y, z = (Rotation.from_euler(a, d, degrees=True) for a, d in zip("xyz", sent["2/rotation"], strict=True))
        sole = truth[BODY.index["left_big_toe"]] - truth[BODY.index["left_heel"]]
        assert angle_deg((y * x * z).apply([0, 0, 1]), sole) < 5


def test_vrchat_gets_only_the_chosen_trackers(receiver):
    chosen = functools.partial(VrchatSink, trackers="Hips, feet")
    for messages in frames(chosen, receiver, "/tracking/trackers/head/rotation"):
        assert {each.address.split("/")[3] for each in messages} == {"1", "2", "3", "head"}
    with pytest.raises(UserError, match="give some of hips,feet,chest,knees,elbows"):
        VrchatSink("127.0.0.1:9000", "hips,tail")


def test_a_receiver_that_never_reads_holds_nothing_up(receiver):
    sink = VmcSink(str(receiver.getsockname()[1]))
    for pose in [Pose(0, State.SEARCHING, TRUTH[0] * np.nan, POSES[0].views), *POSES * 500]:
        sink.send(pose)
    sink.close()
    assert OscPacket(receiver.recv(65536)).messages[0].message.address == "/VMC/Ext/Root/Pos"


@pytest.mark.parametrize("address", ["", "127.0.0.1:", "127.0.0.1:70000", "127.0.0.1:0", "udp://127.0.0.1:9", "a b:1"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(UserError, match="HOST:PORT"):
        VrchatSink(address)


@pytest.mark.parametrize(("kind", "last"), [(VmcSink, "/VMC/Ext/T"), (VrchatSink, "/tracking/trackers/head/rotation")])
def test_an_avatar_follows_the_chosen_person_and_keeps_nothing_of_the_one_before(receiver, kind, last):
    def sent(sink, pose):
        sink.send(pose)
        return [(each.address, each.params) for each in frame(receiver, last)]

    address = f"127.0.0.1:{receiver.getsockname()[1]}"
    small = [replace(pose, points=0.8 * other.points) for pose, other in zip(POSES[:3], POSES[9:], strict=False)]
    both = [replace(pose, others=(other,)) for pose, other in zip(POSES, small, strict=False)]
    with (
        closing(kind(address, person=1)) as sink,
        closing(kind(address)) as of_small,
        closing(kind(address)) as of_tall,
    ):
        for row in (0, 1):
            assert sent(sink, both[row]) == sent(of_small, small[row])
        sink.person = 0
        assert sent(sink, both[2]) == sent(of_tall, POSES[2])
