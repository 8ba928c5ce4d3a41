"""Checks Clearway's files against Python's `mcap` and `rosbags`. The tests in it/field/ros.rs run it.

read FILE      Decode every message with both libraries, and print a summary as JSON.
write FOLDER   Write one drive as ROS 1 bags and as ROS 2 MCAP, with each kind of compression.
"""

import json
import math
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mcap.reader import make_reader
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.highlevel import AnyReader
from rosbags.rosbag1 import Writer as BagWriter
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

START_NS = 1_700_000_000 * 10**9
SPEED_MPS = 5.0
LIDAR_HEIGHT_M = 1.2
METRES_PER_DEGREE_EAST = 111_319.49


def read(path: Path) -> dict[str, Any]:
    """Counts by topic, and the last message of each ROS topic in brief."""
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        counts = Counter(channel.topic for _, channel, _ in reader.iter_messages())
        summary = reader.get_summary()
        assert summary and summary.statistics and summary.statistics.message_count == counts.total()
        if reader.get_header().profile != "ros2":
            return {"counts": counts}
    standard = get_typestore(Stores.ROS2_HUMBLE)
    last: dict[str, Any] = {}
    with AnyReader([path]) as bag:
        for connection, _, data in bag.messages():
            # By the definition in the file, and by ROS's own.
            bag.deserialize(data, connection.msgtype)
            last[connection.topic] = standard.deserialize_cdr(data, connection.msgtype)
            assert bytes(standard.serialize_cdr(last[connection.topic], connection.msgtype)) == bytes(data)
    grid, position = last["/clearway/terrain"], last["/clearway/odom"].pose.pose.position
    free_m2 = float((grid.data == 0).sum() * grid.info.resolution**2)
    return {"counts": counts, "free_m2": free_m2, "travelled_m": math.hypot(position.x, position.y)}


def drive(store: Any, is_ros1: bool) -> Iterator[tuple[str, int, Any]]:
    """Three seconds east along the equator, over flat ground beside a wall. The LiDAR faces backward."""

    def new(name: str, *fields: Any) -> Any:
        package, kind = name.split("/")
        return store.types[f"{package}/msg/{kind}"](*fields)

    def header(ns: int, frame: str) -> Any:
        stamp = new("builtin_interfaces/Time", *divmod(ns, 10**9))
        return new("std_msgs/Header", *([0] if is_ros1 else []), stamp, frame)

    def vector(x: float, y: float, z: float) -> Any:
        return new("geometry_msgs/Vector3", x, y, z)

    def link(child: str, z_m: float, yaw_rad: float) -> Any:
        turn = new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw_rad / 2), math.cos(yaw_rad / 2))
        transform = new("geometry_msgs/Transform", vector(0, 0, z_m), turn)
        return new("geometry_msgs/TransformStamped", header(START_NS, "base_link"), child, transform)

    links = [link("lidar", LIDAR_HEIGHT_M, math.pi), link("imu", 0.5, 0), link("gps", 1.5, 0)]
    yield "/tf_static", START_NS, new("tf2_msgs/TFMessage", links)

    ring, column = (grid.ravel() for grid in np.mgrid[0:32, 0:720])
    dip, azimuth = np.radians(30 - 0.9 * ring), np.radians(0.5 * column)
    ray = np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), -np.sin(dip)
    range_m = np.minimum(LIDAR_HEIGHT_M / np.sin(dip), 4 / np.maximum(ray[1], 1e-9))
    layout = [("x", "<f4", 7), ("y", "<f4", 7), ("z", "<f4", 7), ("ring", "<u2", 4), ("t", "<u4", 6)]
    points = np.zeros(len(ring), np.dtype([field[:2] for field in layout], align=True))
    for (name, _, _), values in zip(layout, [*(range_m * part for part in ray), ring, column * 138_000], strict=True):
        points[name] = values
    offsets = points.dtype.fields or {}
    fields = [new("sensor_msgs/PointField", name, offsets[name][1], code, 1) for name, _, code in layout]
    step, data = points.itemsize, points.view(np.uint8)

    for tick in range(300):
        ns, level, unknown = START_NS + tick * 10**7, new("geometry_msgs/Quaternion", 0, 0, 0, 1), np.zeros(9)
        readings = vector(0, 0, 0), unknown, vector(0, 0, 9.78), unknown
        yield "/imu/data", ns, new("sensor_msgs/Imu", header(ns, "imu"), level, unknown, *readings)
        if tick % 10 == 0:
            place = 0.0, 10 + SPEED_MPS * tick / 100 / METRES_PER_DEGREE_EAST, 50.0
            status, covariance = new("sensor_msgs/NavSatStatus", 2, 1), 4e-4 * np.eye(3).ravel()
            yield "/fix", ns, new("sensor_msgs/NavSatFix", header(ns, "gps"), status, *place, covariance, 2)
            shape = 32, 720, fields, False, step, 720 * step
            yield "/points", ns, new("sensor_msgs/PointCloud2", header(ns - 10**8, "lidar"), *shape, data, True)


def write(folder: Path) -> None:
    ros1 = get_typestore(Stores.ROS1_NOETIC)
    ros1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage"))
    for packing in BagWriter.CompressionFormat:
        bag = BagWriter(folder / f"{packing.name}.bag")
        bag.set_compression(packing)
        with bag:
            connections = {}
            for topic, ns, message in drive(ros1, True):
                if topic not in connections:
                    connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=ros1)
                bag.write(connections[topic], ns, ros1.serialize_ros1(message, message.__msgtype__))
    ros2 = get_typestore(Stores.ROS2_HUMBLE)
    for compression in CompressionType:
        with (folder / f"{compression.name}.mcap").open("wb") as file:
            writer = McapWriter(file, compression=compression, use_chunking=compression != CompressionType.NONE)
            writer.start("ros2")
            channels = {}
            for topic, ns, message in drive(ros2, False):
                name = message.__msgtype__
                if topic not in channels:
                    schema = writer.register_schema(name, "ros2msg", ros2.generate_msgdef(name)[0].encode())
                    channels[topic] = writer.register_channel(topic, "cdr", schema)
                is_little_endian = compression != CompressionType.NONE
                data = bytes(ros2.serialize_cdr(message, name, little_endian=is_little_endian))
                writer.add_message(channels[topic], ns, data, ns)
            writer.finish()


if __name__ == "__main__":
    if sys.argv[1] == "read":
        print(json.dumps(read(Path(sys.argv[2]))))
    else:
        write(Path(sys.argv[2]))
