"""From a design and the plant's equations to proved blocks: all conditions but the starts'."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import ctx

from sbc_ros.certificate.resting import balls as b
from sbc_ros.certificate.resting.balls import Balls
from sbc_ros.certificate.resting.design import Block, RestingPart, Role, Unproved
from sbc_ros.certificate.resting.motion import Tick, continuous_tick, discrete_tick
from sbc_ros.certificate.resting.placer import Placer, Proved
from sbc_ros.certificate.resting.reach import Reach, Sensing, linear_model, reach_of
from sbc_ros.certificate.resting.slopes import Slopes, bounds, true_ranges
from sbc_ros.model.numeric import Array
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import Box

# The policy takes an angle's offset within ±π, which is the true one only while it is less.
_HALF_TURN = 3
_LARGEST = 1e120  # beyond this, products of bounds could overflow as doubles


def derive(problem: Problem, part: RestingPart) -> Placer:
    """Prove a design for a plant, or raise `Unproved`."""
    slopes = Slopes(problem, part)
    require_rest(slopes)
    return Placer(problem, part, [prove_block(slopes, block) for block in part.blocks])


def as_shadow(problem: Problem) -> Problem:
    """Return the plant that the shadow is a run of: calm, and known to the controller at once."""
    calm = problem.nominal_disturbance
    return replace(
        problem,
        disturbance_box=Box.between(calm, calm),
        measurement_error=(Fraction(0),) * len(problem.states),
        input_delay=0,
    )


def require_rest(slopes: Slopes) -> None:
    """Check the roles, and that every input within the blocks' reach is allowed."""
    problem, part = slopes.problem, slopes.part
    if sorted(i for block in part.blocks for i in block.states) != part.having(
        Role.SETTLING, Role.HELD
    ):
        raise Unproved("each settling or held state must be in one block, and no other")
    steered = [j for block in part.blocks for j in block.inputs]
    if len(set(steered)) < len(steered):
        raise Unproved("two blocks share an input")
    ranges = true_ranges(problem).intervals
    for index, (name, role) in enumerate(zip(problem.states, part.roles, strict=True)):
        if (
            role is Role.SETTLING
            and not ranges[index][0] <= part.rest_state[index] <= ranges[index][1]
        ):
            raise Unproved(f"{name} rests outside its range")
        if role is Role.FREE and not may_be_free(problem, index):
            raise Unproved(f"nothing keeps {name} within its range")
        if role is Role.DRIFTING and slopes.push(index):
            raise Unproved(f"{name} can move while the plant is at rest")
    if not allows(problem, _input_reach(part)):
        raise Unproved("the policy's inputs may break their bounds or constraints")


def may_be_free(problem: Problem, index: int) -> bool:
    return index in problem.assumed or problem.ranges.bounds[index] is None


def allows(problem: Problem, inputs: Box) -> bool:
    """Say whether a box of inputs is shown to lie in U."""
    return inputs.intersection(problem.input_box) == inputs and all(
        bounds(constraint, inputs)[0] >= 0 for constraint in problem.input_constraints
    )


class Enclosed(NamedTuple):
    """All that the equations tell of a block, which holds whatever its gain and shape.

    ``drifting`` are the states whose travel it causes. ``model`` is as `linear_model` gives it.
    """

    drifting: tuple[int, ...]
    tick: Tick
    sensing: Sensing
    model: Array

    def reach(self, block: Block) -> Reach:
        with ctx.workprec(b.PRECISION):
            return reach_of(block, self.tick, self.sensing)


def prove_block(slopes: Slopes, block: Block) -> Proved:
    enclosed = enclose_block(slopes, block, steered=any(map(any, block.gain)))
    reach = enclosed.reach(block)
    if not reach.holds:
        raise Unproved("pushes and errors alone may take its states or inputs out of reach")
    return Proved(block, enclosed.drifting, reach, enclosed.model)


def enclose_block(slopes: Slopes, block: Block, steered: bool) -> Enclosed:
    """Enclose a tick of the block. Unless it is ``steered``, that serves a gain of zero only."""
    problem, part, columns = slopes.problem, slopes.part, slopes.columns(block)
    with ctx.workprec(b.PRECISION):
        foreign = [j for other in part.blocks if other is not block for j in slopes.columns(other)]
        if not b.is_zero(slopes.near(block.states, foreign)).all():
            raise Unproved("it depends on the states or inputs of another block")
        drifting = tuple(
            i for i in part.having(Role.DRIFTING) if not b.is_zero(slopes.near([i], columns)).all()
        )
        rows = [*drifting, *block.states]
        near = slopes.near(rows, columns)
        tick = _tick(problem, near, b.balls([slopes.push(i) for i in rows]), len(drifting))
        model, n = linear_model(block, tick), len(block.states)
        before = b.zeros(n)
        _require_unambiguous_angles(slopes, block, problem.input_delay if steered else 0)
        if steered and problem.input_delay:
            before = _miss_before(slopes, block, b.middle(near[-n:]), b.balls(model))
        noise = b.balls([problem.measurement_error[i] for i in block.states])
    return Enclosed(drifting, tick, Sensing(noise, problem.input_delay, before), model)


def _tick(problem: Problem, slopes: Balls, pushes: Balls, drifting: int) -> Tick:
    matrix = np.column_stack([slopes, b.either_way(pushes)])
    if not (b.above(b.size(matrix)) < _LARGEST).all():
        raise Unproved("no useful bound was found on the equations or their slopes")
    if problem.continuous:
        tick = continuous_tick(matrix, drifting, exact(problem.dt))
    else:
        tick = discrete_tick(matrix, drifting)
    if not all((b.above(b.size(part)) < _LARGEST).all() for part in tick):
        raise Unproved("it may grow beyond all bounds within a tick")
    return tick


def _miss_before(slopes: Slopes, block: Block, linear: Balls, model: Balls) -> Balls:
    """Bound what ``model`` misses in a tick anywhere in X and U, where all but ``linear`` is push.

    A held state's column is that of the identity in both, so its distance does not matter.
    """
    columns = slopes.columns(block)
    tick = _tick(slopes.problem, linear, slopes.far_push(block.states, columns, linear), 0)
    miss = b.size(tick.end - np.column_stack([model, b.zeros(len(model))]))
    return np.asarray(miss @ np.append(slopes.farthest(columns), b.balls(1.0)))


def _require_unambiguous_angles(slopes: Slopes, block: Block, delay: int) -> None:
    problem = slopes.problem
    wait = delay * (exact(problem.dt) if problem.continuous else 1)
    for index, reach in zip(block.states, block.state_reach, strict=True):
        if index in problem.angles:
            turned = wait * slopes.fastest(index) if wait else 0
            if reach + problem.measurement_error[index] + turned > _HALF_TURN:
                name = problem.states[index]
                raise Unproved(f"{name} may be measured half a turn from its rest")


def _input_reach(part: RestingPart) -> Box:
    reach = [Fraction(0)] * len(part.rest_input)
    for block in part.blocks:
        for index, amount in zip(block.inputs, block.input_reach, strict=True):
            reach[index] = amount
    return Box.between(part.rest_input, part.rest_input).widened(reach)
