"""Whatever the planners propose, the guard keeps every guarantee."""

import itertools
import warnings

import numpy as np
import pytest

from benchmarks.hostile import faults, runs
from sbc_offline import examples
from sbc_ros import Controller
from sbc_ros.guard.rule import Inputs, Proposal

NAMES = sorted(
    {*examples.names(), "car_windy", "obstacle_barrier", "car_noisy_delayed", "pendulum", "puck"}
)


class Hostile:
    """Stands in for a planner."""

    def __init__(self, honest, problem, kind):
        self.honest, self.box, self.kind = honest, problem.input_box, getattr(self, kind)
        self.random = np.random.default_rng(0)
        self.forget, self.release = honest.forget, honest.release

    def propose(self, estimate, request):
        return self.kind(estimate, request)

    def anything(self, reach=1.2):
        unit = self.random.uniform(-2, 2, len(self.box)).clip(-reach, reach)
        return (self.box.centre + self.box.radius * unit).tolist()

    def at_random(self, estimate, request):
        for reach in (1.2, 1, 1, 0.5):
            yield Proposal(Inputs(self.anything(reach), self.anything(reach)), "optimal")

    def nonsense(self, estimate, request):
        nan = [np.nan] * len(self.box)
        for inputs in ((nan, nan), (nan, self.anything(0.1)), ([], None), ([np.inf] * 9, nan)):
            yield Proposal(Inputs(*inputs), "optimal")
        if self.random.random() < 0.02:
            yield from itertools.repeat(Proposal(Inputs(nan, nan), "optimal"))
        yield self.random.choice([None, "stop", 3.5])

    def forged(self, estimate, request):
        """Offer the wildest inputs with an honest plan, and that plan edited in each part."""
        for inputs, status, plan in self.honest.propose(estimate, request):
            wild = Inputs(self.anything(1), self.anything(1))
            yield Proposal(wild, status, plan)
            if plan is not None:
                for index, factor in itertools.product(range(len(plan)), (0, 50, np.nan)):
                    edited = [*plan[:index], plan[index] * factor, *plan[index + 1 :]]
                    yield Proposal(wild if factor else inputs, status, type(plan)(*edited))
            if self.random.random() < 0.3:
                return  # the guard is left with an earlier plan
            own = plan and type(plan)(*map(np.array, plan))
            self.spoil()
            self.given = own
            yield Proposal(inputs, status, own)

    given = None

    def spoil(self):
        """Overwrite a plan that the guard has accepted."""
        for part in self.given or ():
            part[...] = 7


@pytest.mark.parametrize(
    ("kind", "horizon"), [("at_random", 1), ("nonsense", 1), ("forged", 1), ("forged", 10)]
)
@pytest.mark.parametrize("name", NAMES)
def test_no_proposal_breaks_a_guarantee(plants, name, kind, horizon):
    controller = Controller(plants(name), horizon)
    controller._planner = Hostile(controller._planner, controller.certificate.problem, kind)
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        made = list(runs(controller, 1, 80))
    assert [fault for run in made for fault in faults(run)] == []
    assert any("a planner raised" in str(warning.message) for warning in seen) == (
        kind == "nonsense"
    )
    assert kind == "nonsense" or set(made[0].statuses) - {"fallback", "policy"}


@pytest.mark.parametrize("answer", [[np.nan, 0], [1, 1], [0], None])
def test_a_recovery_that_is_no_input_is_replaced_by_one(plants, monkeypatch, answer):
    controller = Controller(plants("puck"))
    monkeypatch.setattr(controller._planner, "recover", lambda estimate: answer)
    result = controller.step([9, 9])
    assert (result.status, result.command.tolist()) == ("recovering", [0, 0])
