"""Reading a Nav2 map, a YAML file and its image, as map_server does on Jazzy and Kilted."""

import math
import os
import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

from sbc_offline.spec import limits
from sbc_offline.spec.document import Entry, parse_document
from sbc_offline.spec.text import read_text
from sbc_offline.spec.wording import quote, suggest
from sbc_ros.model.grid import LARGEST, MAX_CELLS, MAX_SIDE, Grid

# A cell's value, as in nav_msgs/OccupancyGrid. Values between the last two are chances in percent.
UNKNOWN, FREE, OCCUPIED = -1, 0, 100

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_MODES = ("trinary", "scale", "raw")
_FORMATS = ("PPM", "PNG", "BMP")  # Pillow's PPM covers PGM and PBM
_LUMA = (299, 587, 114)  # thousandths of red, green and blue in a grey, as in Rec. 601
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Occupancy:
    """What map_server would publish: ``values`` by row, from the bottom, and by column."""

    values: NDArray[np.int8]
    resolution: float
    origin: tuple[float, float, float]
    image: Path

    def as_floor(self) -> Grid:
        """Return the grid in which every cell that is not free is blocked."""
        return Grid.of(self.values != FREE, self.resolution, self.origin)

    def as_keepout(self) -> Grid:
        """Return the grid in which the occupied cells are blocked."""
        return Grid.of(self.values == OCCUPIED, self.resolution, self.origin)


def read_occupancy(path: str | os.PathLike[str]) -> Occupancy:
    """Return the map that a YAML file describes. Like map_server, pass over other keys."""
    # A comment in an old code page does map_server no harm.
    text = read_text(path, limits.PROBLEM.bytes, errors="replace")
    document = parse_document(text, str(path), limits.PROBLEM)
    keys = document.mapping(f"a Nav2 map's keys ({', '.join(_REQUIRED)})")
    for key in _REQUIRED:
        if key not in keys:
            raise document.error(f"the key {quote(key)} is missing. Every Nav2 map has it: add it.")
    resolution = _number(keys["resolution"], 1 / LARGEST, LARGEST, "a cell's side, above 0")
    if len(keys["origin"].items()) != 3:
        raise keys["origin"].wrong_shape("[x, y, yaw]")
    x, y, yaw = (_number(item, -LARGEST, LARGEST, "a number") for item in keys["origin"].items())
    levels = _levels(keys)
    image = Path(path).parent / keys["image"].text("the image's path")
    grey, opaque = _read_image(image, keys["image"])
    values = levels[grey]
    if opaque is not None and _mode(keys) != "raw":
        values[~opaque] = UNKNOWN
    return Occupancy(values[::-1], resolution, (x, y, yaw), image)


def _levels(keys: dict[str, Entry]) -> NDArray[np.int8]:
    """Return the value of a cell for each of the 256 greys, in map_server's 32-bit arithmetic."""
    mode, negate, greys = _mode(keys), _negate(keys["negate"]), np.arange(256)
    free, occupied = (
        np.float32(_number(keys[key], 0, 1, "a number from 0 to 1"))
        for key in ("free_thresh", "occupied_thresh")
    )
    if mode == "raw":
        return np.where(greys <= OCCUPIED, greys, UNKNOWN).astype(np.int8)
    if free > occupied:
        raise keys["free_thresh"].error(
            "this is above occupied_thresh, so occupied cells would read as free. Swap the two."
        )
    shade = greys.astype(np.float32) / np.float32(255)
    chance = shade if negate else np.float32(1) - shade
    levels = np.full(256, UNKNOWN, dtype=np.int8)
    if mode == "scale":
        between = (chance > free) & (chance < occupied)
        levels[between] = np.floor((chance[between] - free) / (occupied - free) * 100 + 0.5)
    levels[chance >= occupied] = OCCUPIED
    levels[chance <= free] = FREE
    return levels


def _mode(keys: dict[str, Entry]) -> str:
    if "mode" not in keys:
        return _MODES[0]
    word = keys["mode"].text(" or ".join(_MODES)).strip()
    if word.lower() not in _MODES:
        raise keys["mode"].error(f"{quote(word)} is unknown. {suggest(word, _MODES)}")
    return word.lower()


def _negate(entry: Entry) -> bool:
    word = entry.text("0 or 1").strip().lower()
    if _NUMBER.fullmatch(word) and float(word).is_integer():
        return float(word) != 0
    return word == "y" or (word != "n" and entry.flag())


def _number(entry: Entry, low: float, high: float, expected: str) -> float:
    word = entry.text(expected).strip().replace("\u2212", "-")
    value = float(word) if _NUMBER.fullmatch(word) else math.nan
    if not low <= value <= high:
        raise entry.wrong_shape(expected)
    return value


def _read_image(path: Path, entry: Entry) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    """Return each pixel's grey and, if the image can be transparent, whether it is opaque."""
    too_large = entry.error(
        f"{path} is over the limit of {MAX_CELLS:,} cells, or of {MAX_SIDE:,} a side. "
        "Crop the map, or use a coarser resolution."
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", Image.DecompressionBombWarning)
            with Image.open(path, formats=_FORMATS) as image:
                if image.width * image.height <= MAX_CELLS and max(image.size) <= MAX_SIDE:
                    return _pixels(image, path)
    except (Image.DecompressionBombError, Image.DecompressionBombWarning) as error:
        raise too_large from error
    except UnidentifiedImageError as error:
        raise entry.error(f"{path} is no PGM, PNG or BMP image. Save it as one.") from error
    except (OSError, ValueError, SyntaxError) as error:  # Pillow's, for a damaged file
        if reason := getattr(error, "strerror", None):
            raise entry.error(
                f"cannot read {path} ({reason}). The path counts from this file's folder."
            ) from error
        raise entry.error(f"{path} is damaged ({error}). Save the map again.") from error
    raise too_large


def _pixels(image: Any, path: Path) -> tuple[NDArray[np.uint8], NDArray[np.bool_] | None]:
    if image.mode.startswith("I"):  # 16 bits, which `convert` would clip and not scale
        deep = np.asarray(image)
        clear = image.info.get("transparency")
        return (deep // 257).astype(np.uint8), None if clear is None else deep != clear
    if image.format == "BMP" and image.tile[0][3][0] == "BGRX":
        # Pillow passes over the fourth byte of a pixel, which map_server takes for its alpha.
        _, _, offset, (_, *layout) = image.tile[0]
        data = path.read_bytes()[offset:]
        image = Image.frombytes("RGBA", image.size, data, "raw", "BGRA", *layout)
    if image.mode == "L" and not image.has_transparency_data:
        return np.asarray(image), None
    pixels = np.asarray(image.convert("RGBA"))
    luma = sum(pixels[..., band].astype(np.uint32) * share for band, share in enumerate(_LUMA))
    return np.asarray(luma // 1000, dtype=np.uint8), pixels[..., 3] == 255
