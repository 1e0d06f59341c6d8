import math

import numpy as np
import pytest

from sbc_ros.errors import InputError
from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map

pytest.importorskip("mujoco", reason="MuJoCo is not installed: add the `sim` extra")
from sbc_ros.simulation.mujoco_base import Hardware, MujocoBase


def room(radius=0.11, origin=(0, 0, 0)):
    """A floor of 4 × 3 m, with a wall across it from 3 m on."""
    blocked = np.zeros((30, 40))
    blocked[:, 30] = 1
    return Map(Grid.of(blocked, 0.1, origin), (0, 1), radius)


def test_rectangles_tile_the_blocked_cells():
    grid = Grid.of(np.random.default_rng(0).random((20, 30)) < 0.7, 1, (0, 0, 0))
    cover = np.zeros((20, 30))
    for left, right, bottom, top in grid.rectangles():
        cover[bottom:top, left:right] += 1
    assert (cover == grid.blocked).all()
    assert room().floor.rectangles() == [(30, 31, 0, 30)]


@pytest.mark.parametrize("radius", [0.11, 0.35])
def test_the_base_follows_a_command_late_and_slowly_and_stops_when_none_comes(radius):
    base = MujocoBase(room(radius), (1, 1, 0), Hardware(latency=0.2, timeout=1))
    base.send(0.2, 0.5)
    base.send(math.nan, 0)
    speeds = []
    for time in (0.2, 0.3, 1.2, 4):
        base.run_until(time)
        speeds.append(base.truth.speed)
        if time == 1.2:
            assert base.truth.turn_rate == pytest.approx(0.5, rel=0.1)
            error = np.subtract(base.odometry(), base.truth)
            assert (
                np.abs(error).min() > 0
                and (np.abs(error) < [0.006, 0.006, 0.011, 0.01, 0.05]).all()
            )
    assert speeds == pytest.approx([0, 0.1, 0.2, 0], abs=0.02)
    assert base.truth.heading == pytest.approx(0.5, rel=0.1) and base.truth.y > 1.03
    assert base.contacts == 0


@pytest.mark.parametrize("origin", [(0, 0, 0), (691_234.5, 5_334_567.25, 2.0)])
@pytest.mark.parametrize(("start", "turn"), [((25, 15), 0), ((5, 15), math.pi)])
def test_mujoco_reports_contact_where_the_map_has_its_wall_and_its_edge(origin, start, turn):
    plan = room(origin=origin)
    base = MujocoBase(plan, (*plan.floor.place(start), origin[2] + turn), Hardware(timeout=0))
    base.send(0.25, 0)
    while not base.touching and base.time < 3:
        base.run_until(base.time + 0.004)
    assert plan.clearance(base.truth[:2]) == pytest.approx(0, abs=0.002)
    base.run_until(4)
    assert base.contacts == 1 and plan.clearance(base.truth[:2]) > -0.002


@pytest.mark.parametrize(
    ("radius", "x", "message"), [(0.11, 2.95, "in a wall"), (0.0, 1, "radii from")]
)
def test_a_base_that_cannot_be_built_is_refused(radius, x, message):
    with pytest.raises(InputError, match=message):
        MujocoBase(room(radius), (x, 1, 0))
