import numpy as np
import pytest
from made_runs import creep, example
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from sbc_offline.cli.main import main
from sbc_offline.logs.read import read_log
from sbc_ros.errors import InputError
from sbc_ros.simulation.run_log import write_run

CAR = example("car")
STORE = get_typestore(Stores.ROS2_JAZZY)
EPOCH, TICK = 1_790_000_000 * 10**9, 10**8
STORAGES = [StoragePlugin.MCAP, StoragePlugin.SQLITE3]


def array(values):
    layout = STORE.types["std_msgs/msg/MultiArrayLayout"]([], 0)
    return STORE.types["std_msgs/msg/Float64MultiArray"](layout, np.array(values, dtype=float))


def joints(stamp, **states):
    time = STORE.types["builtin_interfaces/msg/Time"](*divmod(stamp, 10**9))
    header = STORE.types["std_msgs/msg/Header"](time, "")
    positions, speeds = np.array(list(states.values()), dtype=float).T.copy()
    return STORE.types["sensor_msgs/msg/JointState"](
        header, list(states), positions, speeds, np.zeros(0)
    )


def record(path, topics, period=TICK, storage=StoragePlugin.MCAP):
    with Writer(path, version=8, storage_plugin=storage) as writer:
        for topic, messages in topics.items():
            kind = messages[0].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=STORE)
            for index, message in enumerate(messages):
                writer.write(connection, EPOCH + index * period, STORE.serialize_cdr(message, kind))
    return path


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(("target", "code"), [(6.5, 0), (6.53, 1)])
def test_a_bag_and_a_csv_of_one_run_give_the_same_verdict(tmp_path, capsys, storage, target, code):
    run = creep(CAR, target, 120)
    write_run(run, tmp_path / "run.csv")
    topics = {
        "/car/command": list(map(array, run.inputs)),
        "/car/state": list(map(array, run.states)),
    }
    bag = record(tmp_path / "bag", topics, storage=storage)
    (inner,) = (path for path in bag.iterdir() if path.suffix != ".yaml")
    printed = []
    for log in (tmp_path / "run.csv", bag, inner, bag / "metadata.yaml"):
        assert main(["audit", "car", str(log)]) == code
        printed.append(capsys.readouterr())
    assert len(set(printed)) == 1


def test_fields_come_from_flags_or_from_the_nodes_parameter_file(tmp_path, capsys):
    run = creep(CAR, 6.53, 120)
    messages = [joints(EPOCH + k * TICK, other=(0, 0), slide=x) for k, x in enumerate(run.states)]
    bag = str(record(tmp_path / "bag", {"/joint_states": messages, "/state": [array([0])]}))
    parameters = tmp_path / "node.yaml"
    parameters.write_text(
        "/**:\n  ros__parameters:\n    state:\n      fields: ['position[slide]', 'velocity[slide]']"
    )
    expected = f"At tick {np.argmax(run.states[:, 0] >= 6.51)} "
    for flags, safety in (
        (["--params", str(parameters)], "holds"),
        (["--fields", "position[slide],velocity[slide]"], "holds"),
        (["--fields", "position[slide]"], "unchecked"),
    ):
        assert main(["audit", "car", bag, "--topic", "joint_states", *flags]) == 1
        out = capsys.readouterr().out
        assert expected in out
        assert f"safety: {safety}" in out


def test_stamped_messages_faster_than_dt_give_the_sample_nearest_each_tick(tmp_path):
    jitter = np.random.default_rng(0).integers(-(10**6), 10**6, 41)
    messages = [joints(EPOCH + k * TICK // 10 + int(jitter[k]), a=(k, 0)) for k in range(41)]
    notes = []
    bag = record(tmp_path / "bag", {"/joints": messages}, period=7)
    run = read_log(bag, CAR, fields=["position[a]"], note=notes.append)
    assert run.states[:, 0].tolist() == [0, 10, 20, 30, 40]
    assert "nearest of 41 samples for each of 5 ticks" in notes[-1]


def test_a_lost_stamped_message_leaves_its_tick_unseen(tmp_path):
    bag = record(tmp_path / "bag", {"/j": [joints(k * TICK, a=(k, 0)) for k in (0, 1, 3, 4)]})
    run = read_log(bag, CAR, fields=["position[a]"], note=print)
    np.testing.assert_array_equal(run.states[:, 0], [0, 1, np.nan, 3, 4])


def test_fast_messages_without_stamps_need_the_user_or_the_nodes_trigger(tmp_path, capsys):
    bag = record(tmp_path / "bag", {"/state": [array([3, 0])] * 21}, period=TICK // 5)
    with pytest.raises(InputError, match=r"0\.02 s apart .* --ticks samples"):
        read_log(bag, CAR)
    parameters = tmp_path / "node.yaml"
    for trigger, ticks in (("timer", 5), ("state", 21)):
        parameters.write_text(f"sbc_controller: {{ros__parameters: {{trigger: {trigger}}}}}")
        assert main(["audit", "car", str(bag), "--params", str(parameters)]) == 0
        assert f"car: {ticks} ticks" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("topics", "options", "message"),
    [
        ({"/odom": [array([3, 0])], "/tf": [array([0])]}, {}, "--topic.*/odom, /tf"),
        ({"/a/state": [array([3, 0])], "/b/state": [array([3, 0])]}, {}, "several topics"),
        ({"/state": [array([3, 0, 0])]}, {}, "3 numbers; 2 are needed"),
        ({"/state": [joints(0, a=(3, 0))]}, {}, "no field 'data'.*--fields"),
        ({"/state": [joints(0, a=(3, 0))]}, {"fields": ["position[b]"]}, "no entry 'b'"),
    ],
)
def test_a_bag_without_the_states_is_refused_with_the_fix(tmp_path, topics, options, message):
    with pytest.raises(InputError, match=message):
        read_log(record(tmp_path / "bag", topics), CAR, **options)


@pytest.mark.parametrize("storage", STORAGES)
def test_a_damaged_bag_is_refused_without_a_traceback(tmp_path, storage):
    bag = record(tmp_path / "bag", {"/state": [array([3, 0])] * 50}, storage=storage)
    (inner,) = (path for path in bag.iterdir() if path.suffix != ".yaml")
    inner.write_bytes(inner.read_bytes()[:300])
    for path in (bag, inner, tmp_path):
        with pytest.raises(InputError, match="cannot read this as a ROS 2 bag"):
            read_log(path, CAR)
