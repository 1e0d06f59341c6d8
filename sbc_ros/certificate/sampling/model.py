"""The sampled model: a plain problem whose runs hold those of the user's, tick by tick.

Its disturbances are the remainders, and its limits are tightened. The remainders hold only in the
box, and the limits keep the run strictly inside it. So there is no first instant at which the run
reaches the box's edge, and the model holds for ever.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from sbc_ros.certificate.sampling.limits import Leeway, Polynomials, norm_above
from sbc_ros.certificate.sampling.remainders import Scaled, check_remainders, curves_of
from sbc_ros.certificate.sampling.statement import Fit, Sampling, Unsampled
from sbc_ros.certificate.sampling.tick import Numbers, Stretch, solve_tick
from sbc_ros.model.flow import TOLERANCE
from sbc_ros.model.formula import variables_in
from sbc_ros.model.functions import Undefined
from sbc_ros.model.polynomial import Polynomial, exact
from sbc_ros.model.problem import Forbidden, Opacity, Problem, StandIn
from sbc_ros.model.sets import ONE_TURN, UNBOUNDED, Box, Region

# A remainder below this share of a state's radius gets no variable. The margins pay for it.
_DUST = Fraction(1, 10**12)
_MOST_CLIPPED = 3  # inputs; each one that is clipped triples the conditions on a step
_PLACEHOLDER = (Fraction(-1, 2), Fraction(1, 2))  # the range of a state that is left out, and is 0


def sampled_model(problem: Problem, sampling: Sampling) -> Problem:
    """Check the fits against the problem, and return the model, or raise `Unsampled`."""
    if problem.map is not None or not set(sampling.left_out) <= set(may_leave_out(problem)):
        raise Unsampled("model.form", "the fits have the form that the problem needs")
    scaled = Scaled(problem, sampling.box, sampling.left_out)
    _require_box(scaled)
    check_remainders(scaled, sampling)
    try:
        return _Builder(scaled, sampling).model()
    except Undefined as error:
        raise Unsampled("model.tick", "the fitted equations last for a tick") from error


def constant_states(problem: Problem) -> list[int]:
    """Return the states that never change."""
    states = Polynomial.variables(len(problem.variable_box))
    return [
        index
        for index, side in enumerate(problem.right_sides)
        if side == states[index] * (not problem.continuous)
    ]


def receding_states(problem: Problem) -> list[int]:
    """Return the states with one end that can only move away from it, as a distance driven does."""
    box, found = problem.variable_box, []
    endless = {*problem.no_low, *problem.no_high, *problem.angles}
    for index in sorted(set(problem.no_low) ^ set(problem.no_high)):
        rate = problem.right_sides[index]
        rate = rate if problem.continuous else rate - Polynomial.variables(len(box))[index]
        with suppress(Undefined):
            low, high = box.range_of(rate)
            recedes = low >= 0 if index in problem.no_high else high <= 0
            found += [index] * (recedes and not endless & set(variables_in([rate])))
    return found


def given_states(problem: Problem) -> list[int]:
    """Return the states with a finite range that needs no keeping: assumed, or constant."""
    given = {*problem.assumed, *constant_states(problem)}
    return sorted(given - {*problem.no_low, *problem.no_high, *problem.angles})


def may_leave_out(problem: Problem) -> list[int]:
    """Return the states that no requirement or secret speaks of.

    One may act on the states that are kept only if its range is known. With a secret, the shadow
    must keep within that range too.
    """
    formulas = [g for region in problem.regions for g in region.where]
    named = set(variables_in([*formulas, *(problem.opacity.output if problem.opacity else ())]))
    for region in problem.regions[len(problem.initial) :]:
        named |= {index for index, bound in enumerate(region.bounds) if bound}
    free = {index for index, bound in enumerate(problem.ranges.bounds) if bound is None}
    free |= {*constant_states(problem), *receding_states(problem)}
    free |= set(() if problem.opacity else problem.assumed)
    return sorted(free - named)


def _require_box(scaled: Scaled) -> None:
    problem, box = scaled.problem, scaled.box
    acting = variables_in(problem.right_sides[index] for index in scaled.kept)
    for index, (low, high) in enumerate(box.intervals):
        bound = problem.ranges.bounds[index]
        if index not in scaled.kept:
            fits = index not in acting or index in (*problem.angles, *given_states(problem))
        elif index in problem.angles:
            fits = high - low < ONE_TURN[1] - ONE_TURN[0]
        else:
            fits = bound is None or bound[0] <= low < high <= bound[1]
        if not fits:
            raise Unsampled("model.box", "the box of the fits is within the states' ranges")


class _Builder:
    def __init__(self, scaled: Scaled, sampling: Sampling) -> None:
        self.problem = problem = scaled.problem
        self.kept, self.left_out, self.box = scaled.kept, sampling.left_out, scaled.box
        self.assumed = tuple(
            index
            for index in given_states(problem)
            if index in self.kept
            and self.box.intervals[index] == problem.state_box.intervals[index]
            and (not problem.opacity or index in constant_states(problem))  # a shadow assumes none
        )
        for index in self.left_out:
            self.box = self.box.with_interval(index, *_PLACEHOLDER)
        self.stretches = [self._in_units(stretch) for stretch in _stretches(problem, sampling)]
        self.leeway = self._leeway()
        unit = self.box.to_unit(Polynomial.variables(len(self.box)))
        fits = (fit._replace(polynomial=fit.polynomial.compose(unit)) for fit in sampling.curves)
        angles = [index for index in problem.angles if index in self.kept]
        curves = dict(zip(curves_of(problem), fits, strict=True))
        self.polynomials = Polynomials(self.box, angles, curves)

    def model(self) -> Problem:
        problem, end, n = self.problem, self.stretches[-1], len(self.box)
        rough = [i for i in range(n) if end.radius[i] > _DUST * self._radius(i)]
        size = n + len(problem.inputs) + len(rough)
        dynamics = [Polynomial(size, f.numerators, f.denominator) for f in end.states]
        for index, remainder in zip(rough, Polynomial.variables(size)[-len(rough) :], strict=False):
            dynamics[index] += remainder
        walled = set(self.kept) - set(self.assumed)
        walls = [ends if i in walled else None for i, ends in enumerate(self.box.intervals)]
        state_box = self.leeway.inside(Region(tuple(walls))).box(self.box)
        model = Problem(
            name=problem.name,
            dt=problem.dt,
            states=problem.states,
            state_box=state_box,
            inputs=problem.inputs,
            input_box=problem.input_box,
            dynamics=tuple(dynamics),
            initial=tuple(self._start(region, 1) for region in problem.initial),
            safe=self.leeway.inside(self.polynomials.part(problem.safe, -1)),
            measurement_error=tuple(
                e * (i in self.kept) for i, e in enumerate(problem.measurement_error)
            ),
            unsafe=tuple(map(self.leeway.around, self.polynomials.cover(problem.unsafe))),
            input_constraints=problem.input_constraints,
            disturbances=tuple(f"remainder of {problem.states[index]}" for index in rough),
            disturbance_box=Box.symmetric(end.radius[index] for index in rough),
            input_delay=problem.input_delay,
            opacity=problem.opacity and self._opacity(problem.opacity),
            cost=problem.cost,
            assumed=tuple(sorted({*self.assumed, *self.left_out})),
        )
        _require_room(model)
        return replace(model, stand_in=self._stand_in(model, rough))

    def _radius(self, index: int) -> Fraction:
        low, high = self.box.intervals[index]
        return (high - low) / 2

    def _in_units(self, stretch: Stretch) -> Stretch:
        """Return a stretch in the user's units, with the states that are left out at zero."""
        whole = self.box * self.problem.input_box
        unit = whole.to_unit(Polynomial.variables(len(whole)))
        states = [t.compose(unit) * (i in self.kept) for i, t in enumerate(stretch.states)]
        lengths = (
            tuple(x * self._radius(i) * (i in self.kept) for i, x in enumerate(numbers))
            for numbers in stretch[1:]
        )
        return Stretch(self.box.from_unit(states), *lengths)

    def _leeway(self) -> Leeway:
        whole, n = self.box * self.problem.input_box, len(self.box)
        sag, travel = [Fraction(0)] * n, [Fraction(0)] * n
        start = Stretch(Polynomial.variables(len(whole))[:n], *[tuple(sag)] * 3)
        for before, after in pairwise([start, *self.stretches]) if self.problem.continuous else ():
            for i in self.kept:
                move = max(map(abs, whole.range_of(after.states[i] - before.states[i])))
                travel[i] = max(travel[i], move + before.radius[i] + after.radius[i])
                sag[i] = max(sag[i], after.sag[i])
        return Leeway(self.box, tuple(sag), tuple(travel))

    def _start(self, region: Region, side: int) -> Region:
        """Return a region around (``side`` +1) or within (−1) an initial one, with every bound."""
        ranges = Box(tuple(b or (-UNBOUNDED, UNBOUNDED) for b in self.problem.ranges.bounds))
        whole = Region(region.box(ranges).intervals, region.where)
        part, zero = self.polynomials.part(whole, side), (Fraction(0), Fraction(0))
        return replace(
            part, bounds=tuple(b if i in self.kept else zero for i, b in enumerate(part.bounds))
        )

    def _opacity(self, opacity: Opacity) -> Opacity:
        fits: list[Fit] = [self.polynomials.fit(output) for output in opacity.output]
        delta = opacity.delta - 2 * norm_above([fit.bound for fit in fits])
        if delta <= 0:
            raise Unsampled("model.output", "the outputs' remainders leave some of δ")
        return Opacity(
            tuple(fit.polynomial for fit in fits),
            delta,
            self.polynomials.cover(opacity.initial_state_secret),
            self.polynomials.cover(opacity.infinite_step_secret),
            opacity.safe_shadow,
        )

    def _stand_in(self, model: Problem, rough: Sequence[int]) -> StandIn:
        problem, end = self.problem, self.stretches[-1]
        # The guard moves the shadow by numerical integration.
        is_curved = any(side.degree() > 1 for side in problem.right_sides)
        allowance = TOLERANCE * (problem.continuous and is_curved)
        dust, shadows = [], []
        for i, scale in enumerate(problem.state_box.frame.scale):
            calm = end.calm_radius[i] + exact(allowance * scale) * (i in self.kept)
            is_dust = calm <= _DUST * self._radius(i)
            shadows.append(calm * (not is_dust))
            dust.append(max(end.radius[i] * (i not in rough), calm * is_dust))
        robot = [f for s in self.stretches[:-1] for f in self._forbidden(model, s, s.radius, True)]
        is_safe = bool(problem.opacity and problem.opacity.safe_shadow)
        shadow = [
            f
            for s in self.stretches[:-1]
            if problem.opacity
            for f in self._forbidden(model, s, s.calm_radius, is_safe)
        ]
        return StandIn(
            self.left_out,
            tuple(self._start(region, -1) for region in problem.initial),
            tuple(dust),
            tuple(shadows),
            tuple(robot),
            tuple(shadow),
            clips=bool(self.assumed)
            and not problem.opacity
            and len(problem.inputs) <= _MOST_CLIPPED,
        )

    def _forbidden(
        self, model: Problem, stretch: Stretch, radius: Numbers, is_safe: bool
    ) -> Iterator[Forbidden]:
        """Yield the (x, u) whose tube at an instant may be unsafe, or else outside the box."""
        allowed = model.required if is_safe else replace(model.ranges, where=())
        cases = [(-g,) for g in allowed.inequalities()]
        cases += [region.inequalities() for region in model.unsafe if is_safe]
        whole = self.box * model.input_box
        for case in cases:
            sides = [g.compose(stretch.states) + self.leeway.rise(g, radius) for g in case]
            ranges = [whole.range_of(side) for side in sides]
            if all(high >= 0 for _, high in ranges):
                yield tuple(
                    g / (max(-low, high) or 1) for g, (low, high) in zip(sides, ranges, strict=True)
                )


def _stretches(problem: Problem, sampling: Sampling) -> list[Stretch]:
    if problem.continuous:
        return solve_tick(sampling.levels, sampling.instants)
    changes, radius, calm_radius = zip(*sampling.levels[0], strict=True)
    pairs = zip(Polynomial.variables(changes[0].size), changes, strict=False)
    return [Stretch(tuple(t + change for t, change in pairs), radius, calm_radius, radius)]


def _require_room(model: Problem) -> None:
    if any(low >= high for low, high in model.safe_box.intervals):
        raise Unsampled("model.between", "what can happen between ticks leaves some room")
    for region in model.initial:
        if region.box(model.state_box).intervals != region.bounds:
            raise Unsampled(
                "model.starts", "the starts are in the box of the fits, clear of its edge"
            )
