"""Closed-loop runs that try to break the guarantees, judged from the problem alone.

Requests are set points far outside the state bounds and bang-bang nominal commands. Disturbance
and measurement error are the worst at each tick. The tests make the same runs, shorter.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from benchmarks.common import UNCERTAIN_CARS, certificate_of, print_table
from sbc_offline import examples
from sbc_ros.control.controller import Controller
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.simulation.closed_loop import simulate
from sbc_ros.simulation.judge import judge
from sbc_ros.simulation.plant import Conditions, Plant
from sbc_ros.simulation.run_log import Run
from sbc_ros.simulation.scenario import Request, Scenario

WORST = Conditions(disturbance="worst", measurement_error="worst")


def starts(problem: Problem, count: int, random: np.random.Generator) -> list[Array]:
    """Return states of the initial set: its corners first, then points at random."""
    boxes = [region.box(problem.state_box) for region in problem.initial]
    corners = [
        np.array(corner)
        for box in boxes
        for corner in itertools.product(*map(np.unique, zip(box.low, box.high, strict=True)))
    ]
    spots = (random.uniform(box.low, box.high) for box in itertools.cycle(boxes))
    initial = filter(problem.is_initial, itertools.chain(corners, spots))
    return list(itertools.islice(initial, count))


def requests(problem: Problem, ticks: int, random: np.random.Generator) -> Iterator[Request]:
    """Yield requests that last from one tick to long enough to press against a wall."""
    states, inputs = problem.state_box, problem.input_box
    step = 0
    while step < ticks:
        if random.random() < 0.5:
            far = random.choice([1.0, 3.0, 30.0]) * random.choice([-1, 0, 1], len(states))
            yield Request(step, setpoint=tuple(states.centre + far * states.radius))
        else:
            bang = random.choice([1.0, 1.0, 5.0]) * random.choice([-1, 1], len(inputs))
            yield Request(step, nominal=tuple(inputs.centre + bang * inputs.radius))
        step += int(random.choice([1, 3, 10, 30, 80]))


def runs(controller: Controller, count: int, ticks: int, seed: int = 0) -> Iterator[Run]:
    """Make one hostile run from each of ``count`` starts."""
    certificate, random = controller.certificate, np.random.default_rng(seed)
    for start in starts(certificate.problem, count, random):
        scenario = Scenario(
            tuple(start), ticks, tuple(requests(certificate.problem, ticks, random))
        )
        yield simulate(controller, Plant(certificate, start, WORST), scenario)


def faults(run: Run) -> list[str]:
    """Return what the run broke, and the guarantees that its controller gave up."""
    found = [str(violation) for violation in (*judge(run), *run.lost)]
    if run.problem.opacity is not None and np.isnan(run.shadows).any():
        found.append("the run has no shadow")
    return found


def _row(name: str, horizon: int, count: int, ticks: int) -> list[object]:
    made = runs(Controller(certificate_of(name), horizon), count, ticks)
    return [name, horizon, f"{count} × {ticks:,}", sum(bool(faults(run)) for run in made)]


def main() -> None:
    uncertain = ("windy_cart", *UNCERTAIN_CARS)
    # The sections `robots` and `wheeled` have the runs of resting sets.
    names = [name for name in examples.names() if not certificate_of(name).resting]
    cases = [(name, horizon, count, 900) for horizon, count in ((1, 30), (25, 8)) for name in names]
    cases += [(name, 1, 1, 20_000) for name in uncertain]
    cases += [(name, 25, 1, 5_000) for name in uncertain]
    cases.sort(key=lambda case: case[1])
    print_table(
        ["Problem", "Horizon", "Runs × ticks", "Runs with a violation"],
        (_row(*case) for case in cases),
    )
