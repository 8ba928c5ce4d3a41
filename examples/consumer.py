#!/usr/bin/env python3
"""A Clearway consumer that needs only the standard library. docs/protocol.md gives the bytes.

Usage: consumer.py [PORT]

It puts the terrain tiles together and prints a line whenever what it knows has changed.
"""

import math
import socket
import struct
import sys
import time
import zlib
from dataclasses import dataclass, field

POSE, GRID, PATH, OBJECTS = 1, 2, 5, 9
TERRAIN, ODOM = 1, 1
UNKNOWN, DRIVABLE = 0, 1
HEADER = struct.Struct("<4sBBHQIIqqII")
GRID_FIELDS = struct.Struct("<IHHBBBB2f3d4fH")
POSE_FIELDS = struct.Struct("<BH3d")
PATH_FIELDS = struct.Struct("<BBI3d3df")
OBJECTS_FIELDS = struct.Struct("<IHHB3dH")
OBJECT_FIELDS = struct.Struct("<HI3f3f")
FOLLOWING = 1
USABLE_POSES = 1, 2
REPORT_S = 0.2


@dataclass
class Message:
    type: int
    run_id: int
    sequence: int
    is_replay: bool
    time_ns: int
    expires_s: float
    payload: bytes


def parse(datagram: bytes, now_s: float) -> Message | None:
    """None for anything that is not a whole datagram of version 1."""
    if len(datagram) < HEADER.size + 4:
        return None
    magic, version, kind, length, run_id, sequence, flags, time_ns, _, age_us, valid_us = HEADER.unpack_from(datagram)
    end = HEADER.size + length
    if (magic, version) != (b"CLWY", 1) or datagram[end:] != struct.pack("<I", zlib.crc32(datagram[:end])):
        return None
    expires_s = now_s + (valid_us - age_us) / 1e6
    return Message(kind, run_id, sequence, bool(flags & 1), time_ns, expires_s, datagram[HEADER.size : end])


@dataclass
class Tile:
    message: Message
    frame: int
    corner_m: tuple[float, float]
    cell_m: tuple[float, float]
    columns: int
    rows: int
    classes: bytes


@dataclass
class Object:
    id: int
    range_m: float
    centre_m: tuple[float, float]
    velocity_mps: tuple[float, float]


def read_objects(payload: bytes) -> list[Object]:
    if len(payload) < OBJECTS_FIELDS.size:
        return []
    *_, origin_x, origin_y, _, count = OBJECTS_FIELDS.unpack_from(payload)
    objects: list[Object] = []
    offset = OBJECTS_FIELDS.size
    while len(objects) < count and offset + OBJECT_FIELDS.size <= len(payload):
        length, track, x, y, _, velocity_x, velocity_y, _ = OBJECT_FIELDS.unpack_from(payload, offset)
        objects.append(Object(track, math.hypot(x, y), (origin_x + x, origin_y + y), (velocity_x, velocity_y)))
        # Each record gives its own length, so that later releases can add fields.
        offset += 2 + length
    return objects


@dataclass
class Sequence:
    """Counts one type's losses. A datagram that only comes late is taken off again."""

    newest: int
    lost: int = 0

    def note(self, number: int) -> None:
        ahead = (number - self.newest + 2**31) % 2**32 - 2**31
        if ahead > 0:
            self.newest, self.lost = number, self.lost + ahead - 1
        elif ahead < 0:
            self.lost = max(0, self.lost - 1)


@dataclass
class Run:
    """What is known of one run of the pipeline."""

    id: int
    sequences: dict[int, Sequence] = field(default_factory=dict)
    newest: dict[int, Message] = field(default_factory=dict)
    tiles: dict[tuple[int, float, float], Tile] = field(default_factory=dict)
    objects: dict[int, Object] = field(default_factory=dict)

    def take(self, message: Message) -> None:
        self.sequences.setdefault(message.type, Sequence(message.sequence)).note(message.sequence)
        if message.type == GRID:
            self.take_tile(message)
        elif message.time_ns >= self.newest.get(message.type, message).time_ns:
            if message.type == OBJECTS:
                self.take_objects(message)
            self.newest[message.type] = message

    def take_objects(self, message: Message) -> None:
        """The parts of one update share a time, and a later update replaces them all."""
        if message.time_ns > self.newest.get(OBJECTS, message).time_ns:
            self.objects.clear()
        self.objects |= {found.id: found for found in read_objects(message.payload)}

    def take_tile(self, message: Message) -> None:
        if len(message.payload) < GRID_FIELDS.size:
            return
        _, _, _, layer, frame, columns, rows, cell_x, cell_y, x, y, *_, count = GRID_FIELDS.unpack_from(message.payload)
        classes = message.payload[GRID_FIELDS.size :][:count]
        if layer != TERRAIN or len(classes) != columns * rows:
            return
        tile = Tile(message, frame, (x, y), (cell_x, cell_y), columns, rows, classes)
        if message.time_ns >= self.tiles.get((frame, x, y), tile).message.time_ns:
            self.tiles[frame, x, y] = tile
        if message.time_ns >= self.newest.get(GRID, message).time_ns:
            self.newest[GRID] = message

    def valid_tiles(self, now_s: float) -> list[Tile]:
        """Forgets the tiles that have expired. One that moves with the vehicle lasts only until the next map."""
        newest_ns = self.newest[GRID].time_ns if GRID in self.newest else 0
        self.tiles = {
            key: tile
            for key, tile in self.tiles.items()
            if now_s < tile.message.expires_s and (tile.frame == ODOM or tile.message.time_ns == newest_ns)
        }
        return list(self.tiles.values())

    def class_at(self, frame: int, x_m: float, y_m: float, now_s: float) -> int:
        for tile in self.valid_tiles(now_s):
            column = math.floor((x_m - tile.corner_m[0]) / tile.cell_m[0])
            row = math.floor((y_m - tile.corner_m[1]) / tile.cell_m[1])
            if tile.frame == frame and 0 <= column < tile.columns and 0 <= row < tile.rows:
                return tile.classes[row * tile.columns + column]
        return UNKNOWN

    def valid_payload(self, kind: int, fields: struct.Struct, now_s: float) -> bytes | None:
        message = self.newest.get(kind)
        is_valid = message and now_s < message.expires_s and len(message.payload) >= fields.size
        return message.payload if message and is_valid else None

    def describe(self, now_s: float) -> str:
        tiles = self.valid_tiles(now_s)
        drivable = sum(tile.classes.count(DRIVABLE) for tile in tiles)
        lost = sum(sequence.lost for sequence in self.sequences.values())
        text = f"{'map' if tiles else 'stale'} tiles={len(tiles)} drivable={drivable} lost={lost}"
        if (pose := self.valid_payload(POSE, POSE_FIELDS, now_s)) and pose[0] in USABLE_POSES:
            _, _, x, y, _ = POSE_FIELDS.unpack_from(pose)
            text += f" at={x:.1f},{y:.1f} class={self.class_at(ODOM, x, y, now_s)}"
        if (path := self.valid_payload(PATH, PATH_FIELDS, now_s)) and not self.newest[PATH].is_replay:
            status, *_, x, y, _, _ = PATH_FIELDS.unpack_from(path)
            text += f" next={x:.1f},{y:.1f}" if status == FOLLOWING else " stop"
        if self.objects and self.valid_payload(OBJECTS, OBJECTS_FIELDS, now_s):
            nearest = min(self.objects.values(), key=lambda found: found.range_m)
            (x, y), (velocity_x, velocity_y) = nearest.centre_m, nearest.velocity_mps
            text += f" objects={len(self.objects)} nearest={nearest.id}@{x:.1f},{y:.1f}"
            text += f" velocity={velocity_x:.1f},{velocity_y:.1f}"
        return text


def main() -> None:
    receiver = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    receiver.bind(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 17600))
    receiver.settimeout(REPORT_S)
    print(f"listening on 127.0.0.1:{receiver.getsockname()[1]}", flush=True)
    run: Run | None = None
    ended_id, said, due_s = None, "", 0.0
    while True:
        try:
            message = parse(receiver.recv(2048), time.monotonic())
        except TimeoutError:
            message = None
        # A straggler from the run before must not look like another restart.
        if message and message.run_id != ended_id:
            if run and run.id != message.run_id:
                print("restart", flush=True)
                ended_id, run = run.id, None
            run = run or Run(message.run_id)
            run.take(message)
        if run and time.monotonic() >= due_s:
            due_s = time.monotonic() + REPORT_S
            if (text := run.describe(time.monotonic())) != said:
                print(said := text, flush=True)


if __name__ == "__main__":
    main()
