import dataclasses

import matplotlib
import numpy as np
import pytest
from made_runs import creep, drive, example, with_states

from sbc_offline.audit.verdict import audit
from sbc_offline.report.run import shading
from sbc_offline.report.run.plot import draw_run, render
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
