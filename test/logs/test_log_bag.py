import re
import shutil

import numpy as np
import pytest
import yaml
from made_bags import EPOCH, STORE, TICK, array, joints, odometry, record
from made_runs import creep, example
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from sbc_offline.cli.main import main
from sbc_offline.logs.read import read_log
from sbc_ros.errors import InputError
from sbc_ros.simulation.run_log import write_run

CAR = example("car")
STORAGES = [StoragePlugin.MCAP, StoragePlugin.SQLITE3]
LEAK = list(map(array, creep(CAR, 6.53, 70).states))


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
        out, err = capsys.readouterr()
        assert "log: Clock: " in out
        printed.append(re.sub("log: .*", "", out + err))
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


def files_of(bag):
    return sorted(path for path in bag.iterdir() if path.suffix != ".yaml")


def edit_metadata(bag, change):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    change(metadata["rosbag2_bagfile_information"])
    (bag / "metadata.yaml").write_text(yaml.safe_dump(metadata))


def positions(path, **options):
    return read_log(path, CAR, **options).states[:, 0].tolist()


def test_one_file_of_a_split_bag_brings_the_others(tmp_path):
    bag, names = tmp_path / "bag", [f"run_{part}.mcap" for part in (0, 2, 10)]
    record(bag, {"/state": LEAK[:1]})
    files_of(bag)[0].unlink()
    for part, name in enumerate(names):
        timed = [(k * TICK, array([k, 0])) for k in range(2 * part, 2 * part + 2)]
        shutil.copy(files_of(record(tmp_path / str(part), {"/state": timed}))[0], bag / name)
    edit_metadata(bag, lambda data: data.update(relative_file_paths=names))
    notes = []
    assert positions(bag / names[1], note=notes.append) == list(range(6))
    assert "has more files" in notes[0]
    (bag / names[2]).rename(tmp_path / names[2])
    with pytest.raises(InputError, match=r"run_10\.mcap cannot be found"):
        positions(bag)
    (tmp_path / names[2]).rename(bag / names[2])
    (bag / "metadata.yaml").unlink()
    assert positions(bag) == list(range(6))
    assert positions(bag / names[0], note=notes.append) == [0, 1]
    assert "run_2.mcap, run_10.mcap" in notes[1]
    (bag / names[2]).rename(bag / "other_0.mcap")
    with pytest.raises(InputError, match="several recordings"):
        positions(bag)


def test_nothing_else_in_a_bag_stands_in_the_way(tmp_path):
    with Writer(tmp_path / "bag", version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        service = {"msgdef": "int64 a\n---\nint64 sum", "rihs01": "RIHS01_" + "0" * 64}
        writer.add_connection("/add/_service_event", "demo/srv/Add_Event", **service)
        link = writer.add_connection("/state", LEAK[0].__msgtype__, typestore=STORE)
        writer.write(link, EPOCH, STORE.serialize_cdr(LEAK[0], link.msgtype))

    def disagree(data):
        data["topics_with_message_count"][1]["topic_metadata"]["offered_qos_profiles"] = (
            "- depth: 3"
        )

    edit_metadata(tmp_path / "bag", disagree)
    assert positions(tmp_path / "bag") == [3]


@pytest.mark.parametrize("mode", [CompressionMode.FILE, CompressionMode.MESSAGE])
@pytest.mark.parametrize("storage", STORAGES)
def test_a_compressed_bag_is_read_by_its_folder_or_its_file(tmp_path, storage, mode):
    compression = (mode, CompressionFormat.ZSTD)
    bag = record(tmp_path / "bag", {"/state": LEAK}, storage=storage, compression=compression)
    assert positions(bag) == positions(files_of(bag)[0]) == [m.data[0] for m in LEAK]


def test_a_ros_1_bag_is_read(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        link = writer.add_connection("/state", LEAK[0].__msgtype__, typestore=store)
        for k, message in enumerate(LEAK):
            writer.write(link, EPOCH + k * TICK, store.serialize_ros1(message, link.msgtype))
    assert positions(tmp_path / "old.bag") == [message.data[0] for message in LEAK]


def test_the_recorders_clock_serves_where_stamps_go_back(tmp_path):
    messages = [joints(stamp * TICK, a=(k, 0)) for k, stamp in enumerate([5, 6, 1, 2])]
    bag = record(tmp_path / "bag", {"/j": messages})
    with pytest.raises(InputError, match=r"goes back .* --clock received"):
        positions(bag, fields=["position[a]"])
    assert positions(bag, fields=["position[a]"], clock="received") == [0, 1, 2, 3]


@pytest.mark.parametrize("trigger", ["timer", "state"])
def test_the_state_may_come_from_two_topics_as_in_the_node(tmp_path, capsys, trigger):
    speeds = [0, 0, 0, 0, 5.5, 5.5, 0, 0, 0, 0]
    topics = {
        "/pose": [(k * TICK + 9, odometry(k * TICK, 3, 0, 0, 0, 0)) for k in range(5)],
        "/wheels": [
            (k * TICK // 2, joints(k * TICK // 2, axle=(0, v))) for k, v in enumerate(speeds)
        ],
    }
    (tmp_path / "node.yaml").write_text(f"""
/**:
  ros__parameters:
    trigger: {trigger}
    state: {{type: nav_msgs/msg/Odometry, fields: [pose.pose.position.x]}}
    extra_state: {{fields: ["velocity[axle]"], states: [x2]}}
""")
    flags = ["--params", str(tmp_path / "node.yaml"), "--extra-topic", "wheels"]
    assert main(["audit", "car", str(record(tmp_path / "bag", topics)), *flags]) == 1
    assert "unsafe at tick 2 (0.2 s), where x1 = 3, x2 = 5.5" in capsys.readouterr().out
