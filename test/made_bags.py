"""Messages and bags for tests, written without ROS."""

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

STORE = get_typestore(Stores.ROS2_JAZZY)
EPOCH, TICK = 1_790_000_000 * 10**9, 10**8


def made(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def array(values):
    layout = made("std_msgs/MultiArrayLayout", [], 0)
    return made("std_msgs/Float64MultiArray", layout, np.array(values, dtype=float))


def header(stamp):
    return made("std_msgs/Header", made("builtin_interfaces/Time", *divmod(stamp, 10**9)), "")


def joints(stamp, **states):
    positions, speeds = np.array(list(states.values()), dtype=float).T.copy()
    names = list(states)
    return made("sensor_msgs/JointState", header(stamp), names, positions, speeds, np.zeros(0))


def twist(speed, turn):
    vectors = (made("geometry_msgs/Vector3", *v) for v in ((speed, 0.0, 0.0), (0.0, 0.0, turn)))
    return made("geometry_msgs/Twist", *vectors)


def odometry(stamp, x, y, yaw, speed, turn):
    facing = made("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
    pose = made("geometry_msgs/Pose", made("geometry_msgs/Point", x, y, 0.0), facing)
    where = made("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
    motion = made("geometry_msgs/TwistWithCovariance", twist(speed, turn), np.zeros(36))
    return made("nav_msgs/Odometry", header(stamp), "base_link", where, motion)


def record(path, topics, period=TICK, storage=StoragePlugin.MCAP, compression=None):
    """Write each topic's messages ``period`` apart, or pairs of a time and a message."""
    writer = Writer(path, version=8, storage_plugin=storage)
    if compression:
        writer.set_compression(*compression)
    with writer:
        for topic, items in topics.items():
            timed = [x if isinstance(x, tuple) else (k * period, x) for k, x in enumerate(items)]
            kind = timed[0][1].__msgtype__
            connection = writer.add_connection(topic, kind, typestore=STORE)
            for time, message in timed:
                writer.write(connection, EPOCH + time, STORE.serialize_cdr(message, kind))
    return path
