"""Draw rover.png, the README's picture of a map: `python docs/images/rover.py`."""

from pathlib import Path

from matplotlib.figure import Figure

from sbc_offline import examples
from sbc_offline.report.run.panels import Panels, add_legend
from sbc_offline.report.run.style import BLUE, INK, ORANGE, render, styled
from sbc_ros import Controller, load_certificate
from sbc_ros.files import write_atomically
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.scenario import read_scenario

# Each has its words, the point that they are about, their place and their colour.
NOTES = (
    ("The robot stops in a secret place", (1.1, 0.42), (1.0, -0.4), BLUE),
    (
        "Its shadow goes around: an innocent\nrun that looks the same",
        (1.35, 0.78),
        (1.1, 1.3),
        ORANGE,
    ),
    ("Sent into the wall,\nit stops short", (3.1, -0.55), (2.3, -1.2), INK),
)


def main() -> None:
    certificate = load_certificate("rover")
    scenario = read_scenario(examples.scenario_path("rover"), certificate.problem)
    run = simulate(Controller(certificate, 25), Plant(certificate, scenario.start), scenario)
    if judge(run) or run.lost:
        raise SystemExit("The run does not bear the picture out.")
    with styled():
        figure = Figure(figsize=(7.6, 5.7), layout="constrained")
        axes, panels = figure.subplots(), Panels(run, scenario)
        panels.plane(axes, (0, 1))
        axes.set(xlabel="x (m)", ylabel="y (m)")
        for words, point, place, colour in NOTES:
            line = {"arrowstyle": "-", "color": colour, "linewidth": 0.8}
            axes.annotate(
                words, point, place, color=colour, ha="center", va="center", arrowprops=line
            )
        add_legend(figure, panels.drawn)
    write_atomically(Path(__file__).with_suffix(".png"), render(figure))


if __name__ == "__main__":
    main()
