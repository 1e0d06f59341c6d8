"""Nav2 maps. The expected values are worked out from map_server's map_io.cpp."""

import numpy as np
import pytest
from PIL import Image

from sbc_offline.spec import map_file
from sbc_offline.spec.map_file import read_occupancy
from sbc_ros.errors import InputError

KEYS = {
    "image": "floor.png",
    "resolution": "0.05",
    "origin": "[-1.5, 2, 0.25]",
    "negate": "0",
    "occupied_thresh": "0.65",
    "free_thresh": "0.196",
}
GREYS = [[0, 89, 90, 100, 205, 206, 255]]


@pytest.fixture
def write(tmp_path):
    def write(pixels=GREYS, **changes):
        keys = {key: value for key, value in (KEYS | changes).items() if value is not None}
        if pixels is not None:
            image = pixels if isinstance(pixels, Image.Image) else Image.fromarray(np.uint8(pixels))
            image.save(tmp_path / keys["image"])
        path = tmp_path / "floor.yaml"
        path.write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
        return path

    return write


@pytest.mark.parametrize("image", ["floor.pgm", "floor.png", "floor.bmp"])
@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({}, [100, 100, -1, -1, -1, 0, 0]),
        ({"free_thresh": 0.25}, [100, 100, -1, -1, 0, 0, 0]),
        ({"free_thresh": 0, "occupied_thresh": 1}, [100, -1, -1, -1, -1, -1, 0]),
        ({"negate": "true"}, [0, -1, -1, -1, 100, 100, 100]),
        ({"mode": "Scale"}, [100, 100, 99, 91, 0, 0, 0]),
        ({"mode": "raw", "negate": 1}, [0, 89, 90, 100, -1, -1, -1]),
    ],
)
def test_greys_become_what_map_server_publishes(write, image, keys, values):
    assert read_occupancy(write(image=image, **keys)).values.tolist() == [values]


def test_only_free_cells_are_floor_and_only_occupied_ones_keep_out(write):
    found = read_occupancy(write([[0, 128, 255]], mode="scale"))
    assert found.as_floor().blocked.tolist() == [[True, True, False]]
    assert found.as_keepout().blocked.tolist() == [[True, False, False]]


def test_the_bottom_left_pixel_lies_at_the_origin(write):
    grid = read_occupancy(write([[255, 255], [0, 255]])).as_floor()
    assert grid.blocked.tolist() == [[True, False], [False, False]]
    assert (grid.resolution, grid.origin) == (0.05, (-1.5, 2, 0.25))


@pytest.mark.parametrize("image", ["floor.png", "floor.bmp"])
def test_colours_count_by_luma_and_what_is_not_opaque_is_unknown(write, image):
    pixels = [[(255, 255, 0, 255), (0, 0, 255, 255), (255, 255, 255, 254), (0, 0, 0, 0)]]
    assert read_occupancy(write(pixels, image=image)).values.tolist() == [[0, 100, -1, -1]]
    raw = read_occupancy(write(pixels, image=image, mode="raw"))
    assert raw.values.tolist() == [[-1, 29, -1, 0]]


def test_palettes_deep_greys_and_plain_text_read_alike(write, tmp_path):
    palette = Image.fromarray(np.uint8([[0, 1, 2]]))
    palette.putpalette([0, 0, 0, 255, 255, 255, 254, 254, 254])
    palette.info["transparency"] = 1
    deep = Image.fromarray(np.uint16([[300, 205 * 257, 65000]]))
    (tmp_path / "plain.pgm").write_text("P2\n# a remark\n3 1\n15\n0 8 15\n")
    for pixels, image in ((palette, "floor.png"), (deep, "floor.png"), (None, "plain.pgm")):
        assert read_occupancy(write(pixels, image=image)).values.tolist() == [[100, -1, 0]]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_yaml_reads_the_same_however_it_was_saved(write, encoding):
    path = write()
    plain = read_occupancy(path).as_floor()
    text = (
        '%YAML 1.1\n---\n# Büro\nimage: "./floor.png"\nresolution: 5e-2\norigin:\n- -1.50\n- +2.\n'
        "- .25\nnegate: False\noccupied_thresh: '0.65'\nfree_thresh:\t0.196\nsaved_by: slam\n"
    )
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_occupancy(path).as_floor() == plain


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"negate": None}, "'negate' is missing"),
        ({"resolution": "0,05"}, r":2: resolution: .*decimal comma"),
        ({"resolution": "0"}, "above 0"),
        ({"origin": "[0, 0]"}, r"\[x, y, yaw\]"),
        ({"origin": "[0, .nan, 0]"}, r"origin\[1\]: expected a number"),
        ({"mode": "ternary"}, "Did you mean 'trinary'"),
        ({"free_thresh": 25}, "from 0 to 1"),
        ({"free_thresh": 0.7}, "Swap the two"),
        ({"image": "floor.gif"}, "no PGM, PNG or BMP"),
        ({"pixels": None}, "cannot read .*floor.png"),
    ],
)
def test_a_bad_map_is_named_with_its_fix(write, keys, message):
    with pytest.raises(InputError, match=rf"floor\.yaml.*{message}"):
        read_occupancy(write(**keys))


@pytest.mark.parametrize("image", ["floor.pgm", "floor.png", "floor.bmp"])
def test_an_image_that_is_cut_short_is_refused(write, tmp_path, image):
    path = write(np.random.default_rng(0).integers(0, 256, (60, 60)), image=image)
    (tmp_path / image).write_bytes((tmp_path / image).read_bytes()[:-500])
    with pytest.raises(InputError, match="is damaged"):
        read_occupancy(path)


@pytest.mark.parametrize("side", [5001, 10_000, 90_000])
def test_an_image_over_the_limit_is_refused_before_it_is_read(write, tmp_path, side):
    (tmp_path / "floor.pgm").write_text(f"P5\n{side} {side}\n255\n")
    with pytest.raises(InputError, match=f"limit of {map_file.MAX_CELLS:,} cells"):
        read_occupancy(write(None, image="floor.pgm"))
