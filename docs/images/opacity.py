"""Draw opacity.png, the README's picture: `python docs/images/opacity.py`."""

import dataclasses
from pathlib import Path

from matplotlib.figure import Figure

from sbc_offline import examples
from sbc_offline.audit.verdict import Verdict, audit
from sbc_offline.report.run.panels import Panels, add_legend
from sbc_offline.report.run.style import FILLS, RED, render, styled
from sbc_ros import Controller, load_certificate
from sbc_ros.certificate.certificate import Certificate
from sbc_ros.files import write_atomically
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.plant import Plant
from sbc_ros.simulation.run_log import Run
from sbc_ros.simulation.scenario import Request, Scenario

# 6.53 m is the middle of the secret lane, and more than δ from either edge.
REQUESTS = (Request(0, (3.0, 0.0)), Request(20, (6.53, 0.0)), Request(95, (4.0, 0.0)))
SCENARIO = Scenario((3.0, 0.0), 130, REQUESTS)


def drive(certificate: Certificate) -> Run:
    controller = Controller(certificate)
    controller.set_cost(state=[100, 3.3], input=[0.04])  # brisk, with no overshoot
    return simulate(controller, Plant(certificate, SCENARIO.start), SCENARIO)


def main() -> None:
    certificate = load_certificate(examples.certificate_path("car"))
    problem = certificate.problem
    without_secret = dataclasses.replace(problem, opacity=None)
    plain = drive(dataclasses.replace(certificate, problem=without_secret, opacity=None))
    plain, ours = dataclasses.replace(plain, problem=problem), drive(certificate)
    leak = audit(plain).leak
    if leak is None or audit(ours).verdict is not Verdict.HOLDS:
        raise SystemExit("The audit does not bear the picture out. Choose other set points.")
    with styled():
        figure = Figure(figsize=(10.5, 3.9), layout="constrained")
        left, right = figure.subplots(1, 2, sharey=True)
        theirs, mine = Panels(plain, SCENARIO), Panels(ours, SCENARIO)
        theirs.state(left, 0)
        theirs.leak(left, leak)
        mine.state(right, 0)
        left.set_title("Safety only: the secret is given away", fontweight="bold")
        right.set_title("sbc_ros: an innocent shadow keeps it deniable", fontweight="bold")
        for axes in (left, right):
            axes.text(0.2, 7.15, "secret lane", color=FILLS["secret start"])
            axes.text(0.2, 7.68, "off the road", color=RED)
        left.set(xlabel="time (s)", ylabel="position across the road (m)", ylim=(1.8, 8))
        right.set(xlabel="time (s)", ylabel="")
        add_legend(figure, theirs.drawn | mine.drawn)
    write_atomically(Path(__file__).with_suffix(".png"), render(figure))


if __name__ == "__main__":
    main()
