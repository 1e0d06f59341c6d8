import dataclasses

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed: add the `ros` extra")

from sbc_ros.errors import InputError
from sbc_ros.model.grid import Grid
from sbc_ros.nodes.markers import Scene


def areas(scene):
    found = {}
    for marker in scene.regions().markers:
        corners = np.array([(point.x, point.y) for point in marker.points]).reshape(-1, 3, 2)
        found[marker.ns] = np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() / 2
    return found


def test_regions_are_drawn_at_their_true_size_and_a_flat_one_stays_visible(certificates):
    drawn = areas(Scene(certificates("car"), None, "map"))
    assert drawn["unsafe"] == pytest.approx(20 * 12 - 14 * 10, rel=0.02)
    assert drawn["infinite_step_secret"] == pytest.approx((7.5 - 5.57) * 10)
    assert 0 < drawn["initial_state_secret"] < 0.1
    assert 80 < drawn["certified"] < 130


def test_a_round_obstacle_is_drawn_round(certificates):
    drawn = areas(Scene(certificates("obstacle"), ["y", "x"], "map"))
    assert drawn["unsafe"] == pytest.approx(100 - 81 + np.pi * 1.5**2, rel=0.02)


def test_the_axes_choose_the_plane_and_a_lost_shadow_is_removed(certificates):
    scene = Scene(certificates("satellite"), ["x3"], "orbit")
    robot, shadow = scene.bodies(np.array([1.0, 2, 3, 4]), None).markers
    assert (robot.header.frame_id, robot.pose.position.x, robot.pose.position.y) == ("orbit", 3, 0)
    assert shadow.action == shadow.DELETE
    assert areas(scene)["certified"] > 0
    with pytest.raises(InputError, match="x1, x2, x3, x4"):
        Scene(certificates("satellite"), ["x1", "z"], "orbit")


def test_a_map_is_drawn_with_its_small_secret_and_a_robot_of_its_true_size(certificates):
    rover = certificates("rover")
    scene, blocked = Scene(rover, None, "map"), rover.problem.map.floor.blocked
    drawn = areas(scene)
    assert drawn["walls"] == pytest.approx(blocked.sum() * 0.05**2)
    assert drawn["infinite_step_secret"] == pytest.approx(np.pi * 0.2**2, rel=0.01)
    assert 0.75 < drawn["certified"] / ((~blocked).sum() * 0.05**2) < 0.9
    robot, _ = scene.bodies(np.array([1.0, 2, 0, 0, 0]), None).markers
    assert (robot.type, robot.scale.x, robot.pose.position.y) == (robot.CYLINDER, 0.22, 2)


def test_a_speckled_mask_is_drawn_in_coarser_cells_that_cover_it(certificates):
    rover = certificates("rover")
    mask = Grid.of(np.indices((200, 200)).sum(axis=0) % 2, 0.01, (0, 0, 0.3))
    plan = dataclasses.replace(rover.problem.map, keepout=mask)
    masked = dataclasses.replace(rover, problem=dataclasses.replace(rover.problem, map=plan))
    assert areas(Scene(masked, None, "map"))["keepout"] == pytest.approx(4)
