"""How far an ODE strays from a certificate that is proved for its approximation only."""

from dataclasses import replace

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.model.numeric import Array
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box, in_union

_SAMPLES = 20_000
_KEPT = 1500
_PARTS = 16


def with_excursion(problem: Problem, certificate: Certificate) -> Certificate:
    """Return the certificate with an estimate of the excursion in its `discretisation`."""
    states, random = _certified_ticks(problem, certificate), np.random.default_rng(0)
    x, u, approximate = states
    w, box = _anywhere(problem.disturbance_box, len(x), random), problem.safe_box
    beyond, enters = np.zeros(len(box)), False
    for _ in range(_PARTS):
        x = problem.step(x, u, w, problem.dt / _PARTS)
        beyond = np.fmax(beyond, np.fmax.reduce(np.abs(x - box.centre) - box.radius, initial=0.0))
        enters |= bool(
            (in_union(problem.unsafe, x) | (box.contains(x) & ~problem.is_safe(x))).any()
        )
    error = np.fmax.reduce(np.abs(problem.step(*states[:2]) - approximate), initial=0.0)
    findings = [
        f"passes the limits of {name} by up to {amount:.2g}"
        for name, amount in zip(problem.states, beyond, strict=True)
        if amount > 0
    ]
    findings += ["enters an unsafe region"] * enters
    worst = int((error / box.radius).argmax())
    estimate = (
        f"In sampled ticks the ODE {' and '.join(findings) or 'stays within the limits'}, and ends "
        f"up to {error[worst]:.2g} from the model in {problem.states[worst]}"
    )
    stated = certificate.problem
    text = f"{stated.discretisation}. {estimate}"
    return replace(certificate, problem=replace(stated, discretisation=text))


def _certified_ticks(problem: Problem, certificate: Certificate) -> tuple[Array, Array, Array]:
    """Return states and commands that the controller allows, with the model's next states."""
    random = np.random.default_rng(1)
    x = _anywhere(certificate.safety.domain, _SAMPLES, random)
    x = np.vstack([x[certificate.barrier(x) <= 0], problem.initial[0].box(problem.safe_box).centre])
    x = x[np.argsort(-certificate.barrier(x))[:_KEPT]]
    u = np.vstack([certificate.policy(x), _anywhere(problem.input_box, len(x), random)])
    x = np.vstack([x, x])
    after = certificate.problem.step(x, u)
    allowed = (certificate.barrier(after) <= 0) & problem.input_region.contains(u)
    return x[allowed], u[allowed], after[allowed]


def _anywhere(box: Box, count: int, random: np.random.Generator) -> Array:
    unit = random.uniform(-1.2, 1.2, (count, len(box))).clip(-1, 1)
    return np.asarray(box.centre + box.radius * unit)
