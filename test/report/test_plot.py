import dataclasses
import io

import matplotlib
import numpy as np
import pytest
from made_runs import creep, drive, example, with_states
from matplotlib.colors import to_hex
from PIL import Image

from sbc_offline.audit.verdict import audit
from sbc_offline.report.run import shading
from sbc_offline.report.run.plot import draw_run, render
from sbc_offline.report.run.style import FILLS
from sbc_offline.spec.problem_file import parse_problem
from sbc_ros.model.grid import Grid
from sbc_ros.model.map import Map
from sbc_ros.simulation.run_log import Run, Tick
from sbc_ros.simulation.scenario import Request, Scenario


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_plot_shows_the_run_its_band_the_shadow_the_regions_the_set_point_and_the_input():
    run = creep(example("car"), 6.53)
    run = dataclasses.replace(run, shadows=run.states - 0.5, shadow_inputs=run.inputs)
    result = audit(run)
    figure = draw_run(run, Scenario((3, 0), 300, (Request(0, (7, 0)),)), result)
    assert [axes.get_ylabel() for axes in figure.axes] == ["x1", "x2", "output gap", "u"]
    wanted = {"true run", "shadow", "set point", "within δ of the true run", "secret", "unsafe"}
    assert wanted <= set(legend(figure))
    true, shadow, setpoint = (line.get_ydata() for line in figure.axes[0].lines[:3])
    assert np.array_equal([true, shadow], [run.states[:, 0], run.shadows[:, 0]])
    assert set(setpoint) == {7}
    assert f"certain at tick {result.leak.tick}" in figure.axes[0].texts[0].get_text()


def test_regions_are_shaded_where_they_are():
    shapes = shading.shapes(example("car"))
    spans = {
        shape.kind: list(shading.intervals(shape, 0, -10, 10))
        for shape in shapes
        if shape.indices == (0,)
    }
    assert spans == {
        "unsafe": [(-10, -6.5), (7.5, 10)],
        "secret": [(5.57, 7.5)],
        "secret start": [(2.8, 3.2)],
    }


def test_a_region_that_is_no_interval_gets_a_plane_view():
    figure = draw_run(drive(example("obstacle"), [2, 2], lambda *_: [-1, -0.5], 30))
    plane = figure.axes[-1]
    assert (plane.get_xlabel(), plane.get_ylabel()) == ("x", "y")
    paths = [path for fill in plane.collections for path in fill.get_paths()]
    assert any(path.contains_point((-2, -1)) for path in paths)
    assert not any(path.contains_point((-0.8, -1)) for path in paths)


def test_an_output_that_is_no_state_gets_its_own_panel_and_missing_columns_get_none():
    run = creep(example("car", {"output: [x1]": "output: [2*x1]"}), 5, 1)
    bare = dataclasses.replace(with_states(run, [[3, np.nan]]), inputs=run.inputs * np.nan)
    figure = draw_run(bare)
    assert [axes.get_ylabel() for axes in figure.axes] == ["output", "x1"]
    assert render(figure).startswith(b"\x89PNG")


def test_wild_values_run_off_the_panel():
    run = with_states(creep(example("car"), 5, 3), [[3, 0], [1e308, 1e200], [-1e308, 1e200]])
    figure = draw_run(run)
    assert max(map(abs, figure.axes[0].get_ylim())) < 100
    assert render(figure).startswith(b"\x89PNG")


@pytest.mark.parametrize("kind", ["png", "svg"])
def test_names_stay_text_and_the_callers_settings_stay_as_they_were(kind):
    problem = dataclasses.replace(
        example("car"), name=r"$\frac{$ <b>", states=("_位置", "λ"), inputs=(r"$\u$",)
    )
    before, run = dict(matplotlib.rcParams), creep(problem, 5, 20)
    assert render(draw_run(run), kind) == render(draw_run(run), kind)
    assert dict(matplotlib.rcParams) == before


ROOM = """
name: room
dt: 1
states: {x: [-9, 9], y: [-9, 9], turn: angle, odometer: [0, inf]}
inputs: {v: [-1, 1]}
ode: {x: v*cos(turn), y: v*sin(turn), turn: v, odometer: v^2}
initial: {x: 0, y: 2, turn: 0, odometer: 0}
safe: {}
"""


@pytest.mark.parametrize("narrow", [False, True])
def test_a_map_is_drawn_from_above_where_it_lies_with_its_contacts(narrow):
    floor = Grid.of([[0, 0, 0], [0, 0, 1]], 2, (1, -2, 0.5))
    plan = Map(floor, (0, 1), 0.1, Grid.of([[1]], 1, (1, 0, 0)))
    problem = dataclasses.replace(parse_problem(ROOM).problem, map=plan)
    states = [[*floor.place([0.2 + k, 1.8]), 3 + k - 6.28 * (k > 0), 90 * k] for k in range(3)]
    run = Run.from_ticks(problem, [Tick(state, [0], None, None, "") for state in states])
    figure = draw_run(run, narrow=narrow)
    assert {"wall or unknown", "keep-out", "contact"} <= set(legend(figure))
    pixels = np.asarray(Image.open(io.BytesIO(render(figure))))
    plane = figure.axes[-1]

    def colour(point):
        across, up = figure.transFigure.inverted().transform(plane.transData.transform(point))
        return to_hex(pixels[int((1 - up) * len(pixels)), int(across * pixels.shape[1])] / 255)

    assert colour(floor.place([2.5, 1.3])) == FILLS["wall or unknown"]
    assert colour(floor.place([2.5, 0.5])) == "#ffffff"
    assert colour([1.5, 0.5]) == FILLS["keep-out"]
    turn, odometer = figure.axes[2:4]
    np.testing.assert_allclose(turn.lines[0].get_ydata(), [3, 4, 5], atol=0.01)
    assert not turn.patches and odometer.get_ylim()[1] > 180
