"""The largest set that any controller could keep safe, beside each example's certified set.

Both methods estimate the volume of the states from which some inputs keep the plant safe, and use
no barrier. They leave out secrets, and are for a `safe` that is a box.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import map_coordinates
from scipy.optimize import linprog
from scipy.stats import qmc

from benchmarks.common import certificate_of, print_table
from benchmarks.synthesis import EXAMPLES, volume
from sbc_ros.model.problem import Problem

_RAYS, _TICKS = 2048, 30
_CELLS, _INPUTS = 200, 5  # along each state, and values of each input
_SETTLED = 1e-4  # the grid's iteration ends when ten steps lose less than this share


def limit_by_rays(problem: Problem, count: int = _RAYS) -> float:
    """For a linear plant without disturbances the set is convex; it must hold the box's middle.

    A linear program finds the share r of a ray to the box's side from which the plant can be kept
    safe for `_TICKS` ticks. The volume is the box's times the mean of rⁿ.
    """
    box, inputs, n, m = (
        problem.safe_box,
        problem.input_box,
        len(problem.states),
        len(problem.inputs),
    )
    still = problem.step(box.centre, np.zeros(m))
    by_state = (problem.step(box.centre + np.eye(n), np.zeros(m)) - still).T
    by_input = (problem.step(box.centre, np.eye(m)) - still).T
    # Each later state, less the box's middle, is linear in (1, the start, all inputs).
    states = [np.eye(n, 1 + n + m * _TICKS, 1)]
    for tick in range(_TICKS):
        states.append(by_state @ states[-1])
        states[-1][:, 0] += still - box.centre
        states[-1][:, 1 + n + m * tick :][:, :m] += by_input
    scaled = np.vstack([state / box.radius[:, None] for state in states[1:]])
    sides = np.vstack([scaled, -scaled])
    bounds = [(0, 1), *list(zip(inputs.low, inputs.high, strict=True)) * _TICKS]
    shares = []
    for point in 2 * qmc.Sobol(n, seed=0).random(count) - 1:
        ray = box.radius * point / np.abs(point).max()
        matrix = np.column_stack([sides[:, 1 : 1 + n] @ ray, sides[:, 1 + n :]])
        shares.append(-linprog(-np.eye(len(bounds))[0], matrix, 1 - sides[:, 0], bounds=bounds).fun)
    return float(np.mean(np.power(shares, n)) * (2 * box.radius).prod())


def limit_on_a_grid(problem: Problem, cells: int = _CELLS) -> float:
    """Iterate on the least room to the box's sides that the best inputs keep in the worst wind."""
    box, inputs, winds = problem.safe_box, problem.input_box, problem.disturbance_box
    width, rim = 2 * box.radius / cells, cells // 10  # the grid reaches beyond the box
    first = box.low - (rim - 0.5) * width
    axes = first + width * np.arange(cells + 2 * rim)[:, None]
    states = np.stack(np.meshgrid(*axes.T, indexing="ij"), axis=-1)
    room = (1 - np.abs(states - box.centre) / box.radius).min(axis=-1)
    successors = [
        [
            np.moveaxis((problem.step(states, u, w) - first) / width, -1, 0)
            for w in itertools.product(*zip(winds.low, winds.high, strict=True))
        ]
        for u in itertools.product(*np.linspace(inputs.low, inputs.high, _INPUTS).T)
    ]
    counts = [int((room >= 0).sum())]
    while len(counts) < 10 or counts[-10] - counts[-1] > _SETTLED * counts[-1]:
        after = [[map_coordinates(room, x, order=1, cval=-1.0) for x in row] for row in successors]
        room = np.minimum(room, np.min(after, axis=1).max(axis=0))
        counts.append(int((room >= 0).sum()))
    return counts[-1] * float(width.prod())


def rows() -> Iterator[list[object]]:
    for name in EXAMPLES:
        certificate = certificate_of(name)
        problem, certified = certificate.problem, volume(certificate)
        linear = not problem.disturbances and all(f.degree() <= 1 for f in problem.dynamics)
        limit = limit_by_rays(problem) if linear else limit_on_a_grid(problem)
        method = "rays" if linear else "grid"
        yield [name, method, f"{limit:.5g}", f"{certified:.5g}", f"{certified / limit:.0%}"]


def main() -> None:
    print_table(["Problem", "Method", "Largest possible", "Certified", "Share"], rows())
