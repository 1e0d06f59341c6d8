"""Reading a problem file's `map` section."""

import os
from collections.abc import Sequence
from pathlib import Path

from sbc_offline.spec import values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope
from sbc_offline.spec.map_file import FREE, Occupancy, read_occupancy
from sbc_ros.model.grid import LARGEST
from sbc_ros.model.map import Map
from sbc_ros.model.sets import Box

MAP_KEYS = ("file", "position", "radius"), ("keepout",)
_IMAGES = (".pgm", ".png", ".bmp")


def read_map(section: Entry, states: Sequence[str], ranges: Box, scope: Scope) -> Map:
    entries = section.section(*MAP_KEYS)
    position = _position(entries["position"], states)
    radius = float(values.positive(entries["radius"], scope, or_zero=True))
    if radius > LARGEST:
        raise entries["radius"].wrong_shape("the robot's radius, in the map's units")
    floor = _occupancy(entries["file"])
    if not (floor.values == FREE).any():
        raise entries["file"].error(
            "no cell of this map is free. Check its `negate`, `mode` and `free_thresh`."
        )
    keepout = _occupancy(entries["keepout"]).as_keepout() if "keepout" in entries else None
    plan = Map(floor.as_floor(), position, radius, keepout)
    corners = plan.floor.corners
    for index, low, high in zip(position, corners.min(axis=0), corners.max(axis=0), strict=True):
        if high <= ranges.low[index] or ranges.high[index] <= low:
            raise entries["position"].error(
                f"the map covers {low:.10g} to {high:.10g} along {states[index]}, which is outside "
                "that state's range. Check the range, and the map's `origin`."
            )
    return plan


def map_path(entry: Entry) -> Path:
    """Return the file that `file` or `keepout` names, counted from the problem file's folder."""
    given = entry.text("the path of a Nav2 map's YAML file").strip()
    return Path(entry.source).parent / os.path.expanduser(given)


def _occupancy(entry: Entry) -> Occupancy:
    path = map_path(entry)
    if path.suffix.lower() in _IMAGES:
        raise entry.error("this is a map's image. Give the YAML file that goes with it.")
    if not os.path.isfile(path):
        raise entry.error(f"there is no file {path}. The path counts from this file's folder.")
    return read_occupancy(path)


def _position(entry: Entry, states: Sequence[str]) -> tuple[int, int]:
    if len(entry.items()) != 2:
        raise entry.wrong_shape("the two states that are the map's x and y, such as [x, y]")
    first, second = (states.index(item.choice(states)) for item in entry.items())
    if first == second:
        raise entry.wrong_shape("two different states")
    return first, second
