"""In exact arithmetic, no guarantee is false, and none is withdrawn while the model holds."""

import pytest
from exact_runs import certificate_of, draw, false_claims

from sbc_ros import Controller
from sbc_ros.guard.barrier.rule import BarrierRule
from sbc_ros.guard.guard import Guard
from sbc_ros.guard.tracker import Agreement, Tracker

SEEDS = range(12)


def faults(seed, horizon, runs):
    plant = draw(seed)
    controller = Controller(certificate_of(plant), horizon)
    for run in range(runs):
        yield from false_claims(plant, controller, 100 * seed + run, (0.02, 0.005, 0)[run % 3])


@pytest.mark.parametrize("seed", SEEDS)
def test_claims_are_true_at_any_offset_and_scale(seed):
    assert {*faults(seed, 1, 6), *faults(seed, 6, 2)} == set()


def interrupt_and_trust_the_flight(self, command, interrupt=Guard.interrupt):
    interrupt(self, command)
    self._unknown = 0


def carry_without_doubt(self, estimate, command, carry=BarrierRule.carry):
    return carry(self, estimate, command)._replace(doubt=estimate.doubt)


def agree_always(self, state, compare):
    self.begin(state)
    return Agreement.FULL


@pytest.mark.parametrize(
    ("owner", "name", "removed"),
    [
        (BarrierRule, "certify", lambda self, *_: self.start(None, None)),
        (BarrierRule, "carry", carry_without_doubt),
        (Guard, "_is_met", lambda *_: True),
        (Guard, "_lose", lambda *_: None),
        (Guard, "interrupt", interrupt_and_trust_the_flight),
        (Tracker, "measure", agree_always),
    ],
)
def test_without_one_of_the_guards_checks_a_claim_is_false(monkeypatch, owner, name, removed):
    monkeypatch.setattr(owner, name, removed)
    assert any(fault for seed in SEEDS for fault in faults(seed, 1, 9))
