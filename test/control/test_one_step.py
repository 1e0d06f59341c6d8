import numpy as np

from sbc_ros.control.one_step import OneStep
from sbc_ros.control.qp import Budget
from sbc_ros.control.system import System
from sbc_ros.model.uncertainty import estimate_error


def test_the_policy_serves_a_certified_state_whose_estimate_is_outside_the_set(certificates):
    certificate, random = certificates("car_noisy_delayed"), np.random.default_rng(0)
    pilot = OneStep(System(certificate), Budget(1, None))
    inside, outside = np.zeros((300, 2)), 1000 * random.normal(size=(300, 2))
    for _ in range(40):
        middle = (inside + outside) / 2
        certified = (certificate.barrier(middle) <= 0)[:, None]
        inside, outside = np.where(certified, middle, inside), np.where(certified, outside, middle)
    error = np.array(estimate_error(certificate.problem), dtype=float)
    for estimate in inside + 0.999 * error * np.sign(inside):
        assert pilot.policy([1.0, *estimate], assured=True) is not None
    assert pilot.policy([1.0, 7.4, 4.0], assured=True) is None
