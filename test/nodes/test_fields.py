from array import array
from types import SimpleNamespace as Message

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sbc_ros.errors import InputError
from sbc_ros.nodes.fields import Fields, MessageError, OtherJoints
from sbc_ros.nodes.sources import setpoint_source, state_sources


def joints(name=(), position=(), effort=()):
    return Message(name=list(name), position=array("d", position), effort=array("d", effort))


def blank():
    pose = Message(x=0.0, y=0.0)
    return Message(pose=pose, count=0, label="", data=array("d"), fixed=np.zeros(3), poses=[])


def test_paths_read_fields_entries_and_whole_lists_in_their_order():
    message = blank()
    message.pose.y, message.data, message.poses = 1.0, array("d", [2, 3]), [Message(x=4)]
    fields = Fields(["poses[0].x", "data", "pose.y", "data[1]"], 5)
    assert fields.read(message) == [4, 2, 3, 1, 3]


def test_a_joint_is_found_by_name_wherever_it_stands():
    fields = Fields(["position[left.wheel]", "position['7']"], 2)
    assert fields.read(joints(["7", "left.wheel"], [1, 2])) == [2, 1]
    assert fields.read(joints(["left.wheel", "x", "7"], [1, 2, 3])) == [1, 3]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("position[a]", joints(["b"], [1])),
        ("position[a]", joints(["a"])),
        ("position[1]", joints(["a"], [1])),
        ("position", joints(["a", "b"], [1, 2])),
    ],
)
def test_a_message_that_lacks_the_numbers_is_a_message_error(path, message):
    with pytest.raises(MessageError):
        Fields([path], 1).read(message)


@pytest.mark.parametrize(
    ("paths", "text"),
    [
        (["pose.z", "pose.x"], "no field 'z'"),
        (["pose", "pose.x"], "not a number"),
        (["label", "pose.x"], "not a number"),
        (["pose[0]", "pose.x"], "not a list"),
        (["data[a]", "pose.x"], "no list of names"),
        (["pose.x"], "give 1 numbers, but 2"),
        (["fixed"], "3 numbers, but 2"),
        (["pose.__class__", "pose.x"], "no field path"),
        (["pose..x", "pose.x"], "no field path"),
    ],
)
def test_a_path_that_can_never_work_is_refused_before_any_message(paths, text):
    with pytest.raises(InputError, match=text):
        Fields(paths, 2).check_readable(blank())
    with pytest.raises(InputError, match=text):
        Fields(paths, 2).writer(blank())


@pytest.mark.parametrize("paths", [["data"], ["pose.y", "data[2]"], ["fixed[2]", "pose.x"]])
def test_what_is_written_reads_back(paths):
    fields, message = Fields(paths, 2), blank()
    write = fields.writer(message)
    write([9.0, 9.0])
    write([0.1, -2.0])
    assert fields.read(message) == [0.1, -2.0]


def test_joints_written_by_name_get_one_entry_for_each_name():
    message = joints()
    Fields(["position[a]", "effort[b]"], 2).writer(message)([1.0, 2.0])
    assert message == joints(["a", "b"], [1, 0], [0, 2])


@pytest.mark.parametrize(
    "paths", [["count", "pose.x"], ["pose.x", "pose.x"], ["fixed[3]", "pose.x"], ["poses[0].x"]]
)
def test_a_command_is_never_rounded_overwritten_or_left_out(paths):
    with pytest.raises(InputError):
        Fields(paths, len(paths)).writer(blank())


def test_only_a_message_with_none_of_the_joints_is_meant_for_another_reader():
    fields = Fields(["position[a]", "position[b]"], 2)
    with pytest.raises(OtherJoints):
        fields.read(joints(["gripper"], [1]))
    for partial in (joints(["a"], [1]), joints(["b"], [1]), joints(["b"])):
        with pytest.raises(MessageError) as caught:
            fields.read(partial)
        assert not isinstance(caught.value, OtherJoints)


@pytest.mark.parametrize("angles", [(0, 0, 3.1), (0, 0, -2.0), (0.3, -0.4, 2.5), (-2.9, 1.2, -0.1)])
def test_a_quaternion_of_any_length_or_sign_has_roll_pitch_and_yaw(angles):
    fields, parts = Fields(["q.roll", "q.pitch", "q.yaw"], 3), Rotation.from_euler("xyz", angles)
    for scale in (1, -1, 1e-3):
        message = Message(q=Message(**dict(zip("xyzw", scale * parts.as_quat(), strict=True))))
        assert fields.read(message) == pytest.approx(angles)
    written = Message(q=Message(x=0.0, y=0.0, z=0.0, w=0.0))
    assert np.isnan(fields.read(written)).all()
    fields.writer(written)(angles)
    assert (Rotation.from_quat(list(vars(written.q).values())) * parts.inv()).magnitude() < 1e-9


def test_a_second_topic_takes_the_states_that_it_names_and_a_set_point_may_name_some():
    states, settings = ("x", "v", "y", "w"), {"extra_state.states": ["w", "v"]}
    assert [part[:2] for part in state_sources(settings, states)] == [
        ("state", (0, 2)),
        ("extra_state", (3, 1)),
    ]
    assert [part.columns for part in state_sources({}, states)] == [(0, 1, 2, 3)]
    assert setpoint_source({"setpoint.states": ["y"]}, states).columns == (2,)
    for bad in (["z"], ["v", "v"], states):
        with pytest.raises(InputError, match=r"extra_state\.states"):
            state_sources({"extra_state.states": bad}, states)
