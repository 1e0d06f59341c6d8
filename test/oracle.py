"""Looks for a flaw in a certificate by dense sampling. It shares no code with the checker."""

import numpy as np

from sbc_ros.model.sets import in_union
from sbc_ros.model.uncertainty import estimate_error


def flaws(certificate, count=60_000):
    """Return the names of the promises that some sample breaks."""
    problem, random = certificate.problem, np.random.default_rng(7)
    domain = certificate.safety.domain
    x = _to_the_edge(random, domain, count, lambda p: certificate.barrier(p) <= 0)
    estimate, w = _errors(problem, random, x)
    u = certificate.policy(estimate)
    starts = np.vstack([_in_box(random, r.box(problem.state_box), 300) for r in problem.initial])
    starts = starts[problem.is_initial(starts)]
    kept = {
        "set is not empty": len(x) > 0,
        "initial": certificate.barrier(starts) <= 0,
        "safe": problem.is_safe(x),
        "input": problem.input_region.contains(u),
        "invariance": certificate.barrier(problem.step(x, u, w)) <= 0,
    }
    if problem.opacity:
        kept |= _pairs(certificate, random, count) | _pairing(certificate, random, starts)
    return [name for name, verdicts in kept.items() if not np.all(verdicts)]


def _certified(certificate, x, shadow):
    return (certificate.barrier(x) <= 0) & (certificate.augmented_barrier(x, shadow) <= 0)


def _pairs(certificate, random, count):
    problem, opacity, n = (
        certificate.problem,
        certificate.problem.opacity,
        len(certificate.problem.states),
    )
    box = certificate.safety.domain * certificate.opacity.offset_domain
    pairs = _to_the_edge(
        random, box, count, lambda p: _certified(certificate, p[:, :n], p[:, :n] - p[:, n:])
    )
    x, shadow = pairs[:, :n], pairs[:, :n] - pairs[:, n:]
    estimate, w = _errors(problem, random, x)
    u, shadow_input = (
        certificate.pair_policy(estimate, shadow),
        certificate.shadow_policy(estimate, shadow),
    )
    secret = opacity.infinite_step_secret
    allowed = problem.is_safe if opacity.safe_shadow else problem.state_box.contains
    return {
        "pairs exist": len(x) > 0,
        "gap": opacity.gap(x, shadow) <= float(opacity.delta),
        "secret": ~(in_union(secret, x) & in_union(secret, shadow)),
        "shadow allowed": allowed(shadow),
        "pair inputs": problem.input_region.contains(np.vstack([u, shadow_input])),
        "pair invariance": _certified(
            certificate, problem.step(x, u, w), problem.step(shadow, shadow_input)
        ),
    }


def _pairing(certificate, random, starts):
    problem = certificate.problem
    error = np.array(problem.measurement_error, dtype=float)
    shadows = [certificate.shadow_start(x + error * random.choice([-1, 1], len(x))) for x in starts]
    if any(shadow is None for shadow in shadows):
        return {"every start has a shadow": False}
    x, shadow = starts, np.array(shadows)
    secret = problem.opacity.initial_state_secret
    kept = {"innocent": problem.is_initial(shadow) & ~in_union(secret, shadow)}
    idle = np.array(problem.idle_input, dtype=float)
    for tick in range(problem.input_delay + 1):
        kept[f"pair at tick {tick}"] = _certified(certificate, x, shadow)
        x, shadow = (
            problem.step(x, idle, _errors(problem, random, x)[1]),
            problem.step(shadow, idle),
        )
    return kept


def _in_box(random, box, count):
    """Return points of a box, a third of their coordinates on its sides."""
    unit = np.clip(random.uniform(-1.5, 1.5, (count, len(box))), -1, 1)
    return np.clip(box.centre + box.radius * unit, box.low, box.high)


def _errors(problem, random, x):
    bound = np.array(estimate_error(problem), dtype=float)
    estimate = x + bound * np.clip(random.uniform(-2, 2, x.shape), -1, 1)
    return estimate, _in_box(random, problem.disturbance_box, len(x))


def _to_the_edge(random, box, count, inside):
    """Return points of a set, half of them pushed to its boundary by bisection."""
    shrink = random.uniform(0, 1, (count, 1)) ** 0.5
    points = box.centre + shrink * box.radius * random.uniform(-1, 1, (count, len(box)))
    points = points[inside(points)][:4000]
    near, far = points, random.uniform(box.low, box.high, points.shape)
    for _ in range(20):
        middle = (near + far) / 2
        good = inside(middle)[:, None]
        near, far = np.where(good, middle, near), np.where(good, far, middle)
    return np.vstack([points, near])
