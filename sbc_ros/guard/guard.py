"""The run's induction: which commands go out, and which guarantees they keep.

**Safety** is guaranteed at a tick if

(a) every state from now until this tick's command acts is safe, and
(b) this tick's command is certified, and so comes with a way on.

If the plant then agrees with the model, both hold at the next tick: (a) because of (b), and (b)
because the way on needs no planner. Where it does not, `_doubt_all` forgets both, and they have to
be shown afresh from a measurement. A run in the initial set has both from the certificate's proof.

**Opacity** is the same argument for the pair of robot and shadow, whose requirements are those of
the secret. The shadow starts innocent and moves only here, by the model and under inputs of U, so
it is an innocent run. The intruder remembers, so one tick without (a) and (b) ends opacity.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce
from itertools import islice
from typing import NamedTuple

import numpy as np

from sbc_ros.certificate.certificate import Certificate
from sbc_ros.certificate.rounding import rounding_fault
from sbc_ros.guard import verdict
from sbc_ros.guard.inputs import InputCheck
from sbc_ros.guard.rule import (
    Estimate,
    Finding,
    Inputs,
    Planner,
    Proposal,
    Request,
    Rule,
    Vector,
    WayOn,
)
from sbc_ros.guard.start import is_innocent, may_be_initial
from sbc_ros.guard.tracker import Agreement, Tracker
from sbc_ros.guard.verdict import Standing

# A tick ends even if a planner's offers do not.
_MOST_PROPOSALS = 64


@dataclass(slots=True)  # quicker to make than a named tuple
class Decision:
    """A tick's command, and the shadow with the input that moves it to the next tick.

    ``status`` is that of the planner's proposal, or empty if the guard followed its own way on.
    ``astray`` says that the robot, or the pair, had no certified inputs.
    """

    command: Vector
    status: str
    astray: bool
    shadow: Vector | None
    shadow_input: Vector | None
    standing: Standing


@dataclass(slots=True)
class _Choice:
    """Inputs with their way on, which is None if they are not certified."""

    inputs: Inputs
    way_on: WayOn | None
    status: str = ""


class _Sent(NamedTuple):
    """Inputs that have yet to act, and the shadow that they lead to."""

    inputs: Inputs
    shadow: Vector | None


class Guard:
    """Follows one run at a time: `begin`, then at each tick `observe` or `predict`, and `decide`.

    ``failure`` is what a planner last raised. Whoever reports it clears it.
    """

    def __init__(self, certificate: Certificate, alone: Rule, paired: Rule | None) -> None:
        self._certificate, self._problem = certificate, certificate.problem
        self._alone, self._paired = alone, paired
        self._inputs = InputCheck(self._problem)
        self._tracker = Tracker(self._problem, alone, certificate.sampling)
        self._void = verdict.ROUNDING if rounding_fault(certificate) else ""
        self._delay = self._problem.input_delay
        self._flight = deque([_Sent(Inputs(self._inputs.idle), None)] * self._delay)
        self._unknown = 0  # ticks until the commands in flight are known
        self._unproved = 0  # ticks, from this one on, for which (a) is not shown
        self._way_on: WayOn | None = None
        self._way_on_rule = alone
        self._now = Estimate([], self._tracker.noise)
        self._shadow: Vector | None = None
        self._opacity_reason = ""
        self._blind = False  # this tick has no measurement, and that matters
        self._excused = False  # the plant got inputs that the prediction does not know of
        self._refuted = False  # the last measurement had an assumed state outside its range
        self.mismatch = False
        self.failure: Exception | None = None
        self.standing = Standing(certificate, verdict.UNCERTIFIED, "", False, False, False)

    @property
    def in_flight(self) -> list[Vector]:
        """The commands that are sent but have not acted yet, oldest first."""
        return [sent.inputs.command for sent in self._flight]

    def begin(
        self,
        state: Vector,
        in_flight: list[Vector] | None,
        claim_opacity: bool,
        shadow: Vector | None,
        planner: Planner[Request],
    ) -> Vector | None:
        """Start a run at a measured state, with a given shadow or the proved one. Return that."""
        problem, tracker = self._problem, self._tracker
        state, idle = tracker.near(state), self._inputs.idle
        tracker.begin(state)
        handed_back, in_flight = in_flight == self.in_flight, in_flight or [idle] * self._delay
        self._unknown *= handed_back  # our own guess is no better for having been passed in
        idling = not self._unknown and all(u == idle and self._inputs.admits(u) for u in in_flight)
        self._flight = deque(_Sent(Inputs(command), None) for command in in_flight)
        self._blind = self._excused = self.mismatch = False
        self._shadow, self._opacity_reason = None, self._void
        self._now = Estimate(state, tracker.noise)
        self._doubt_all()
        self._check_assumptions(state)

        # The proof of the starts is about a plant that idles until the first command acts.
        proved = idling and may_be_initial(problem, state)
        self._review()
        shown = not self._unproved and self._alone.vouch(self._ahead()) is not None
        if proved:
            self._way_on, self._way_on_rule = self._alone.start(state, None), self._alone
            self._unproved = 0
        if self._paired and not (claim_opacity and idling):
            self._lose(verdict.NOT_CLAIMED)
        elif self._paired:
            self._begin_shadow(self._paired, shadow, proved, planner)

        # With a secret, no start may stand out by needing the assumption.
        assumed = proved and bool(tracker.noise.size) and (not shown or self._paired is not None)
        initial = may_be_initial(problem, state, tracker.excuse(state) * problem.state_box.radius)
        self.standing = self.standing._replace(started_in_initial=initial, assumes_start=assumed)
        self._judge(proved or shown)
        return self._shadow

    def observe(self, state: Vector) -> None:
        """Take this tick's measurement."""
        tracker = self._tracker
        state = tracker.near(state)
        agreement = tracker.measure(state, compare=not self._excused)
        self._now = Estimate(state, tracker.noise, self._shadow)
        self._blind = self._excused = self.mismatch = False
        if self._problem.assumed:
            self._check_assumptions(state)
        if agreement is not Agreement.FULL:
            self._doubt_all()
            self.mismatch = agreement is not Agreement.EXCUSED
            if agreement is Agreement.GROSS:
                self._lose(verdict.STRAYED)

    def predict(self) -> Vector:
        """Go on unmeasured, over all that the plant can have done. Return the prediction."""
        tracker = self._tracker
        state, doubt, _ = tracker.predict()
        self._blind = self._excused or not (self._alone.is_exact and tracker.is_negligible(doubt))
        self._now = Estimate(state, doubt if self._blind else tracker.noise, self._shadow)
        self.mismatch = False
        if self._blind:
            self._way_on = None  # it counts on measurements; (a) rests on commands already sent
            if tracker.has_strayed():
                self._lose(verdict.STRAYED)
        return state

    def interrupt(self, command: Vector) -> None:
        """Take note that the plant got this command from elsewhere, for one tick or for more."""
        self._flight.append(_Sent(Inputs(command), None))
        self._flight.popleft()
        settled = all(sent == command for sent in self.in_flight)
        self._unknown, self._excused = 0 if settled else self._delay, True
        self._lose(verdict.INTERRUPTED)
        self._shadow = None
        self._doubt_all()

    def decide(self, planner: Planner[Request], request: Request) -> Decision:
        """Send the planner's first certified proposal, or else the way on, and end the tick."""
        if self._unproved:
            self._review()
        ahead = self._ahead()
        rule = self._paired if self._paired and self._shadow else self._alone
        choice = self._choose(rule, ahead, planner.propose, ahead, request)
        astray = choice is None
        if choice is None:
            rule = self._alone
            choice, astray = self._salvage(ahead, planner, request)
        inputs, way_on = choice.inputs, choice.way_on
        self._judge(way_on is not None)

        self._way_on, self._way_on_rule = way_on, rule
        if way_on is None or self._unknown or self._excused:
            self._doubt_all()
        elif self._unproved:
            self._unproved -= 1
        acting, shadow, moved = inputs, self._shadow, None
        if shadow and ahead.shadow and inputs.shadow_input:
            moved = self._problem.predict(ahead.shadow, inputs.shadow_input)
        if self._flight:
            self._flight.append(_Sent(inputs, moved))
            acting, moved = self._flight.popleft()
            if self._unknown:
                self._unknown, self._excused = self._unknown - 1, True
        self._tracker.advance(acting.command)
        self._shadow, shadow_input = (moved, acting.shadow_input) if shadow else (None, None)
        return Decision(inputs.command, choice.status, astray, shadow, shadow_input, self.standing)

    def _choose(
        self,
        rule: Rule,
        estimate: Estimate,
        offers: Callable[..., Iterable[Proposal]],
        *arguments: object,
    ) -> _Choice | None:
        """Return the first certified offer, or else the inputs of a way on that is known."""
        try:
            for inputs, status, plan in islice(offers(*arguments), _MOST_PROPOSALS):
                own = self._inputs.copies(inputs, rule is self._paired)
                if own and (way_on := rule.certify(estimate, own, plan)):
                    return _Choice(own, way_on, status)
        except Exception as error:  # whatever a planner does, the tick goes on
            self.failure = error
        # A way on counts on estimates as good as declared. Those take (a), and a measurement.
        if self._unproved or self._blind:
            return None
        way_on = self._way_on if self._way_on_rule is rule else None
        known = estimate, self._now.state, self.in_flight
        found = way_on.follow(*known) if way_on else None
        if found is None and (way_on := rule.vouch(estimate)):
            found = way_on.follow(*known)
        return found and _Choice(*found)

    def _salvage(
        self, ahead: Estimate, planner: Planner[Request], request: Request
    ) -> tuple[_Choice, bool]:
        """Give up opacity, and if need be safety. Say whether the request had to be set aside."""
        self._lose(verdict.UNPAIRED)
        rule, alone, choice = self._alone, ahead._replace(shadow=None), None
        if self._paired and ahead.shadow and self._paired.find(self._now) is Finding.BROKEN:
            self._shadow = None  # until then it may still hide something
        astray = bool(self._shadow) and not self._blind
        if astray:
            choice = self._choose(rule, alone, planner.regroup, ahead)
        elif ahead.shadow:
            choice = self._choose(rule, alone, planner.propose, alone, request)
        if choice is None and self._blind:
            # Nothing suits all that the plant can have done. Serve the prediction, with no claim.
            guess = alone._replace(doubt=self._tracker.noise)
            choice = self._choose(rule, guess, planner.propose, guess, request)
            choice = choice and _Choice(choice.inputs, None, choice.status)
        if choice is None:
            command = self._asked(lambda: planner.recover(alone)) or self._inputs.resort
            choice, astray = _Choice(Inputs(command), None), True
        if self._shadow:
            command = choice.inputs.command
            beside = self._asked(lambda: planner.accompany(ahead, list(command))) or command
            choice.inputs = Inputs(command, beside)
        return choice, astray

    def _asked(self, question: Callable[[], Vector]) -> Vector | None:
        """Return a planner's answer if it is an input of U."""
        try:
            return self._inputs.copy(question())
        except Exception as error:
            self.failure = error
            return None

    def _begin_shadow(
        self, rule: Rule, given: Vector | None, proved: bool, planner: Planner[Request]
    ) -> None:
        """Start the shadow. Unless it is the pairing's, (a) and (b) must be shown for the pair."""
        problem, state = self._problem, self._now.state
        paired = None if given else self._certificate.shadow_start(state)
        if proved and paired is not None and is_innocent(problem, paired):
            self._set_shadow(paired.tolist())
            self._way_on, self._way_on_rule = rule.start(state, self._shadow), rule
            return
        shadow = list(map(float, given or planner.shadow_for(list(state)) or ()))
        if not (shadow and is_innocent(problem, np.array(self._tracker.near(shadow)))):
            self._lose(verdict.NOT_INNOCENT if given else verdict.NO_SHADOW)
            return
        self._set_shadow(shadow)
        if not (self._is_met(rule, self._now) and rule.vouch(self._ahead())):
            self._lose(verdict.UNPAIRED)

    def _set_shadow(self, shadow: Vector) -> None:
        """Start the shadow here. Like the robot, it idles until the first command acts."""
        shadow = self._tracker.turned(shadow)
        self._shadow, self._now, idle = shadow, self._now._replace(shadow=shadow), self._inputs.idle
        for tick in range(self._delay):
            shadow = self._problem.predict(shadow, idle)
            self._flight[tick] = _Sent(Inputs(idle, idle), shadow)

    def _check_assumptions(self, state: Vector) -> None:
        """Every proof takes the assumed ranges for granted, so none outlasts them."""
        self._refuted = self._tracker.refutes_assumptions(state)
        if self._refuted:
            self._doubt_all()
            self._lose(verdict.ASSUMPTION)

    def _review(self) -> None:
        """Try to show (a) from this tick's estimate. The pair gets no second try."""
        if self._unknown or self._excused or self._refuted:
            return
        if self._is_met(self._alone, self._now._replace(shadow=None)):
            self._unproved = 0
        if self._paired and self._shadow and not self._is_met(self._paired, self._now):
            self._lose(verdict.UNPAIRED)

    def _is_met(self, rule: Rule, estimate: Estimate) -> bool:
        """Say whether a rule's requirements hold from now until the next command acts."""
        for inputs, shadow in self._flight:
            if not self._inputs.admits(inputs.command):
                return False
            if rule.find(estimate, inputs) is not Finding.MET:
                return False
            carried = self._tracker.carried(estimate, inputs.command)
            estimate = carried._replace(shadow=estimate.shadow and shadow)
        return rule.find(estimate) is Finding.MET

    def _ahead(self) -> Estimate:
        """Return the estimate for the tick at which the next command acts."""
        now = self._now
        if self._alone.narrows and not self._blind:
            now = self._tracker.possible._replace(shadow=now.shadow)
        if not self._flight:
            return now
        ahead = reduce(self._tracker.carried, self.in_flight, now)
        return ahead._replace(shadow=self._shadow and self._flight[-1].shadow)

    def _doubt_all(self) -> None:
        self._way_on, self._unproved = None, self._delay + 1

    def _lose(self, reason: str) -> None:
        """End opacity for the rest of the run. The first reason stays."""
        self._opacity_reason = self._opacity_reason or reason

    def _judge(self, certified: bool) -> None:
        """Update `standing`, given whether (b) holds."""
        if self._refuted:
            reason = verdict.ASSUMPTION
        elif self.mismatch:
            reason = verdict.MISMATCH
        elif self._unknown:
            reason = verdict.UNKNOWN_FLIGHT
        elif self._blind and not (self._alone.is_exact and certified):
            reason = verdict.BLIND  # even if certified: for how long that lasts tells of the state
        elif not certified:
            reason = verdict.UNCERTIFIED
        else:
            reason = verdict.MAY_BE_UNSAFE if self._unproved else self._void
        if (reason, self._opacity_reason, self.mismatch) != self.standing[1:4]:
            self.standing = self.standing._replace(
                safety_reason=reason,
                opacity_reason=self._opacity_reason,
                model_mismatch=self.mismatch,
            )
