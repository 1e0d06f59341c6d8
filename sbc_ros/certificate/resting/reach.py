"""How far a block can still go under its policy, as a function of its level.

Write t = L z for the block's ``shape`` L, and N = ‖t‖ for the level. Ticks k count from the one at
which the policy's first command acts. That command and all later ones are v = K z + δ, where δ is
what the error of the estimate makes of them. A tick's enclosure gives

    N⁺ ≤ ρ N + ℓ·|δ| + β.

If nothing pushes the block (β = 0) and no noise is fed back, it *settles*: with ρ < 1 the levels
have a finite sum, which bounds the travel of the drifting states. If not, it is *held*: no level
above (ℓ·|δ| + β) / (1 − ρ) is ever exceeded.

The slopes hold within the block's reach only. Continue the equations beyond it so that they hold
everywhere: the runs of those equations are shown to stay within reach, so they are the true runs.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from flint import arb

from sbc_ros.certificate.resting import balls as b
from sbc_ros.certificate.resting.balls import Balls
from sbc_ros.certificate.resting.design import Block, Unproved
from sbc_ros.certificate.resting.motion import Tick
from sbc_ros.model.numeric import Array


class Sensing(NamedTuple):
    """The bound on each of a block's measurements, and the ticks until a command acts.

    ``miss_before`` bounds what `linear_model` misses in a tick under any allowed command.
    """

    noise: Balls
    delay: int
    miss_before: Balls


class Reach(NamedTuple):
    """What is proved of one block, in doubles that are rounded to the safe side.

    From z with a level N ≤ ``greatest``, the travel d and the states stay for ever within
    ``shift`` · z ± (``spread`` · max(N, ``least``) + ``floor``). ``rate`` is ρ.
    """

    rate: float
    settles: bool
    least: float
    greatest: float
    shift: Array
    spread: Array
    floor: Array

    @property
    def holds(self) -> bool:
        """Whether there is any level at which the block is proved to stay."""
        return self.least < self.greatest


class _Loop(NamedTuple):
    """The closed loop: ``lift`` takes t to (z, K z), and ``next_level`` takes t to t⁺."""

    shape: Balls
    gain: Balls
    lift: Balls
    next_level: Balls
    rate: arb  # ρ
    kick: Balls  # ℓ
    push: arb  # β


class _Errors(NamedTuple):
    """Bounds on δ: ``noise`` is the sensors' part, and ``most`` bounds all of it at any tick.

    Over all ticks, Σ|δ| ≤ ``first`` + ``by_level`` · ΣN + ``by_error`` · Σ|δ| if the block settles.
    """

    noise: Balls
    most: Balls
    first: Balls
    by_level: Balls
    by_error: Balls


def linear_model(block: Block, tick: Tick) -> Array:
    """Return (A B), the model z⁺ = A z + B v that carries a measurement over the delay."""
    return b.nearest(tick.end[-len(block.states) :, :-1])


def reach_of(block: Block, tick: Tick, sensing: Sensing) -> Reach:
    """Derive a block's reach, or raise `Unproved`."""
    loop = _closed(block, tick)
    errors = _errors(block, tick, sensing, loop)
    n, drifting = len(block.states), len(tick.end) - len(block.states)
    settles = bool(loop.push.is_zero() and b.is_zero(errors.noise).all())
    if drifting and not settles:
        raise Unproved("a push or noise keeps it moving, so its travel has no end")

    # Bounds that grow with the level are pairs: (factor of N, constant).
    least, levels, strays = arb(0), b.zeros(2), b.zeros(len(block.inputs), 2)
    if settles:
        levels, strays = _sums(loop, errors)
    else:
        least = (np.dot(loop.kick, errors.most) + loop.push) / (1 - loop.rate)
    excess = b.product(loop.kick[None], strays)[0]  # what δ can add to the level, in all
    peak = b.balls([1.0, 0.0]) + excess

    # d + G t is constant for the midpoints' model. In truth it creeps by `creep` · N a tick.
    lead, creep, creep_by_error = _travel(tick, loop, drifting)
    within = np.array([b.product(y[:, :-1], loop.lift) - lead for y in tick.during])
    others = b.largest(b.size(tick.during[:, :, n:]) @ np.append(errors.most, b.balls(1.0)))
    amplitude = b.largest(b.lengths(within))

    # At any instant (d, z) = G t₀ + all creep so far + `within` · t. Part of the last term counts
    # as this tick's creep. A lone state that never changes sign stays between t₀ and zero.
    if n == 1 and settles and loop.next_level[0, 0] >= 0:
        high, low = (_at_least_zero(b.largest(side[:, :, 0]) - creep) for side in (within, -within))
        centre = ((high - low) / 2)[:, None]
    else:
        high = low = _at_least_zero(amplitude - creep)
        centre = b.zeros(len(lead), n)
    shift = b.nearest(b.product(lead + centre, loop.shape))
    rounding = b.lengths(b.product(b.balls(shift), loop.lift[:n]) - (lead + centre))
    extent = np.outer(np.maximum(high, low), excess) + np.outer(creep, levels)
    extent += b.product(creep_by_error, strays)
    extent += np.column_stack([(high + low) / 2 + rounding, others])

    used = np.outer(np.append(amplitude[drifting:], b.lengths(loop.lift[n:])), peak)
    used[:, 1] += np.append(others[drifting:], errors.most)
    greatest = _greatest(used, b.balls(block.state_reach + block.input_reach))
    return Reach(
        b.round_up(loop.rate), settles, b.round_up(least), greatest, shift, *b.above(extent).T
    )


def _closed(block: Block, tick: Tick) -> _Loop:
    n = len(block.states)
    shape, gain = b.balls(block.shape), b.balls(block.gain).reshape(-1, n)
    try:
        back = b.inverse(shape)
    except ZeroDivisionError:
        raise Unproved("its shape has no inverse") from None
    lift = np.vstack([back, b.product(gain, back)])
    step = b.product(shape, tick.end[-n:])
    next_level, sizes = b.product(step[:, :-1], lift), b.lengths(step[:, n:].T)
    rate = b.norm(next_level)
    if not rate < 1:
        raise Unproved(f"its level may grow by a factor of {b.round_up(rate):.6g} a tick")
    return _Loop(shape, gain, lift, next_level, rate, sizes[:-1], sizes[-1])


def _errors(block: Block, tick: Tick, sensing: Sensing, loop: _Loop) -> _Errors:
    """Bound δ = K (Aᴰ n − Σ Aʲ r), for the noise n and what the model missed j + 1 ticks ago."""
    n, model = len(block.states), b.balls(linear_model(block, tick))
    miss = b.size(tick.end[-n:] - np.column_stack([model, b.zeros(n)]))
    carried, all_ticks = loop.gain, b.zeros(*loop.gain.shape)
    early = all_ticks  # a miss from j + 1 ticks ago predates the policy in the first j + 1 commands
    for ago in range(1, sensing.delay + 1):
        all_ticks, early = all_ticks + b.size(carried), early + b.size(carried) * ago
        carried = b.product(carried, model[:, :n])
    noise = b.size(carried) @ sensing.noise
    in_reach = miss @ b.balls([*block.state_reach, *block.input_reach, 1.0])
    worst = b.largest(np.array([in_reach, sensing.miss_before]))
    return _Errors(
        noise,
        noise + all_ticks @ worst,
        early @ sensing.miss_before,
        all_ticks @ (miss[:, :-1] @ b.lengths(loop.lift)),
        b.product(all_ticks, miss[:, n:-1]),
    )


def _sums(loop: _Loop, errors: _Errors) -> tuple[Balls, Balls]:
    """Bound s = (ΣN, Σ|δ|) over all ticks, which obeys s ≤ Q s + (N₀, ``first``) with Q ≥ 0.

    If some positive vector p has Q p < p, then (I − Q)⁻¹ ≥ 0, and so s ≤ (I − Q)⁻¹ (N₀, ``first``).
    """
    feedback = np.vstack(
        [np.array([loop.rate, *loop.kick]), np.column_stack([errors.by_level, errors.by_error])]
    )
    given = b.zeros(len(feedback), 2)
    given[0, 0], given[1:, 1] = arb(1), errors.first
    try:
        total = b.inverse(b.identity(len(feedback)) - b.size(feedback))
    except ZeroDivisionError:
        total = b.zeros(*feedback.shape)
    if not all(entry > 0 for entry in total.sum(axis=1)):
        raise Unproved("the error that the delay adds may outweigh its decay")
    sums = b.size(b.product(total, given))
    return sums[0], sums[1:]


def _travel(tick: Tick, loop: _Loop, drifting: int) -> tuple[Balls, Balls, Balls]:
    """Return G, and bounds on a tick's change of d + G t by N and by |δ|. Rows of z are zero."""
    n = len(loop.shape)
    moved = b.product(tick.end[:, :-1], loop.lift)
    by_error = tick.end[:, n:-1].copy()
    moved[drifting:], by_error[drifting:] = arb(0), arb(0)
    decay = b.identity(n) - loop.next_level
    lead = b.middle(b.product(b.middle(moved), b.inverse(b.middle(decay))))
    by_error += b.product(lead, loop.shape, tick.end[drifting:, n:-1])
    return lead, b.lengths(moved - b.product(lead, decay)), b.size(by_error)


def _greatest(used: Balls, reach: Balls) -> float:
    """Return the largest N at which each row's factor · N + constant is within its reach."""
    levels = []
    for (factor, constant), limit in zip(used, reach, strict=True):
        if not constant <= limit:
            return 0.0
        if not factor.is_zero():
            levels.append(-b.round_up((constant - limit) / factor.abs_upper()))
    return min(levels)


def _at_least_zero(values: Balls) -> Balls:
    return b.largest(np.array([values, b.zeros(len(values))]))
