"""Draw the pictures of concepts.md from the car's certificate: `python docs/images/concepts.py`."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sbc_offline.report.run.style import BLUE, FILLS, INK, LINES, ORANGE, RED, render, styled
from sbc_ros import Controller, load_certificate
from sbc_ros.files import write_atomically
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.run_log import Run
from sbc_ros.simulation.scenario import Request, Scenario

CAR = load_certificate("car")
PROBLEM = CAR.problem
SECRET = FILLS["secret start"]


def drive(steps: int, *requests: Request) -> Run:
    scenario = Scenario((3.0, 0.0), steps, requests)
    run = simulate(Controller(CAR), Plant(CAR, scenario.start), scenario)
    if judge(run):
        raise SystemExit("The run does not bear the picture out.")
    return run


def label(axes: Axes, text: str, at: tuple, place: tuple, color: str = INK) -> None:
    arrow = {"arrowstyle": "-", "color": color, "linewidth": 0.8}
    axes.annotate(text, at, place, color=color, arrowprops=arrow, ha="center", va="center")


def certified_set(axes: Axes) -> None:
    grid = np.stack(np.meshgrid(np.linspace(-8, 9, 500), np.linspace(-6.5, 6.5, 400)), axis=-1)
    x, v = grid[..., 0], grid[..., 1]
    axes.contourf(x, v, PROBLEM.is_safe(grid), [-1, 0.5], colors=[FILLS["unsafe"]])
    axes.contourf(x, v, CAR.barrier(grid), [-10, 0], colors=["#d5e4f4"])
    axes.contour(x, v, CAR.barrier(grid), [0], colors=[BLUE], linewidths=0.8)
    run = drive(60, Request(0, nominal=(-4.0,)))
    axes.plot(*run.states.T, **LINES["true run"])
    axes.plot(3, 0, "o", color=BLUE)
    axes.text(3.25, 0, "start", color=BLUE, va="center")
    axes.text(-1, 2, "certified set:\nthe car can stay in it for ever", color=BLUE, ha="center")
    axes.text(-7.8, 5.6, "unsafe: off the road, or too fast", color=RED)
    label(axes, "safe now, but too\nlate to brake", (6.9, 4.4), (6.3, 5.85))
    label(axes, "asked for full throttle\ntoward the wall", (-1, -4.95), (-1.5, -2.2), BLUE)
    axes.set(xlabel="position (m)", ylabel="speed (m/s)")


def shadow(axes: Axes) -> None:
    run = drive(110, Request(0, (3.0, 0.0)), Request(20, (7.0, 0.0)), Request(80, (4.0, 0.0)))
    time, delta = np.arange(len(run)) * PROBLEM.dt, float(PROBLEM.opacity.delta)
    robot, innocent = run.states[:, 0], run.shadows[:, 0]
    axes.axhspan(5.57, 7.5, color=FILLS["secret"], linewidth=0)
    axes.fill_between(time, robot - delta, robot + delta, color=BLUE, alpha=0.15, linewidth=0)
    axes.plot(time, robot, **LINES["true run"])
    axes.plot(time, innocent, **LINES["shadow"])
    axes.plot([0, 0], [2.8, 3.2], color=SECRET, linewidth=6, solid_capstyle="butt")
    axes.text(0.1, 7.15, "secret: being in this lane", color=SECRET)
    label(axes, "secret: starting here", (0.05, 3.15), (1.2, 4.6), SECRET)
    label(axes, "the car", (6, robot[60]), (6, 6.8), BLUE)
    label(axes, "its shadow, which\nstays out of both", (6, innocent[60]), (6, 4.3), ORANGE)
    label(axes, "within δ of the car: all of\nit looks the same", (10.3, 3.4), (8.3, 2.4), BLUE)
    axes.set(xlabel="time (s)", ylabel="position (m)", ylim=(1.7, 7.5), xlim=(-0.2, 10.9))


def main() -> None:
    for draw in (certified_set, shadow):
        with styled():
            figure = Figure(figsize=(6.4, 3.8), layout="constrained")
            draw(figure.subplots())
        write_atomically(Path(__file__).with_name(f"{draw.__name__}.png"), render(figure))


if __name__ == "__main__":
    main()
