"""A map as ROS 2 parameters. Its cells are bits, compressed with zlib and written in base 64."""

import base64
import zlib
from collections.abc import Sequence
from typing import Any

from sbc_ros.certificate.section import Section, non_negative, number, positive, text, whole
from sbc_ros.model.grid import LARGEST, MAX_CELLS, MAX_SIDE, Grid
from sbc_ros.model.map import Map

_LINE = 1000  # characters in each string of `cells`


def write_map(plan: Map, states: Sequence[str]) -> dict[str, Any]:
    return {
        "names": [states[index] for index in plan.position],
        "radius": float(plan.radius),
        "floor": _write_grid(plan.floor),
        "keepout": _write_grid(plan.keepout) if plan.keepout else {},
    }


def read_map(section: Section, states: Sequence[str]) -> Map:
    first, second = section.many("names", text, 2)
    if first == second or not {first, second} <= set(states):
        raise section.error("names", f"expected two of {', '.join(states)}")
    radius = section.one("radius", non_negative)
    if radius > LARGEST:
        raise section.error("radius", f"expected at most {LARGEST:g}")
    return Map(
        _read_grid(section.child("floor")),
        (states.index(first), states.index(second)),
        radius,
        _read_grid(section.child("keepout")) if "keepout" in section else None,
    )


def _write_grid(grid: Grid) -> dict[str, Any]:
    cells = base64.b64encode(zlib.compress(grid.bits)).decode()
    return {
        "width": grid.width,
        "height": grid.height,
        "resolution": grid.resolution,
        "origin": list(grid.origin),
        "cells": [cells[start : start + _LINE] for start in range(0, len(cells), _LINE)],
    }


def _read_grid(section: Section) -> Grid:
    width, height = (section.one(key, whole(1, MAX_SIDE)) for key in ("width", "height"))
    if width * height > MAX_CELLS:
        raise section.error("width", f"the grid has more cells than the limit of {MAX_CELLS:,}")
    resolution = section.one("resolution", positive)
    if not 1 / LARGEST <= resolution <= LARGEST:
        raise section.error("resolution", f"expected {1 / LARGEST:g} to {LARGEST:g}")
    x, y, yaw = section.many("origin", number, 3)
    if max(abs(x), abs(y)) > LARGEST:
        raise section.error("origin", f"expected at most {LARGEST:g}")
    bits = _inflate("".join(section.many("cells", text)), (width * height + 7) // 8)
    if bits is None:
        raise section.error("cells", f"these are not the {width} × {height} cells of a map")
    return Grid(width, height, resolution, (x, y, yaw), bits)


def _inflate(cells: str, size: int) -> bytes | None:
    """Return exactly ``size`` bytes with a right checksum, and never unpack more."""
    stream = zlib.decompressobj()
    try:
        bits = stream.decompress(base64.b64decode(cells, validate=True), size + 1)
    except (ValueError, zlib.error):
        return None
    return bits if stream.eof and not stream.unused_data and len(bits) == size else None
