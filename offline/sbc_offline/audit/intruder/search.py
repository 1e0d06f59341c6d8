"""Finding a run over a stretch of ticks, or proving that there is none, case by case."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbc_offline.audit.intruder.cases import Avoid, Case, Splitter, avoiding
from sbc_offline.audit.intruder.evidence import Evidence, Ticks
from sbc_offline.audit.intruder.glimpse import Glimpse
from sbc_offline.audit.intruder.program import Program, Window
from sbc_offline.audit.intruder.rollout import Roller
from sbc_offline.logs.progress import Progress, quiet
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Region

# A margin nearer to zero than this may be the solver's error.
_TIE = 1e-8
# How near, as a share of X, a run must end to the state that it is to join.
_JOINT = 1e-8
# Cases to try on one stretch before giving up: with one program each, and with a sequence each.
_CONVEX_CASES = 500
_CURVED_CASES = 30
# Sequential convex programming: programs a case, programs in a row that may gain nothing, and the
# first weight on the size of a step.
_ROUNDS = 30
_STALLS = 3
_DAMPING = 1e-2
# A sequence also ends once this many programs have come no nearer to a run, for whatever reason.
_PATIENCE = 6


class Search:
    """The two sound answers about a window: a checked run, or a checked refutation.

    ``hints`` are first guesses at a whole run, for where the search is only local.
    """

    def __init__(
        self, evidence: Evidence, hints: Sequence[Array] = (), progress: Progress = quiet
    ) -> None:
        self.evidence, self.progress = evidence, progress
        self.hints = () if evidence.is_convex else hints
        self.roller = Roller(evidence)
        self._splitter = Splitter(evidence)
        self._unsafe = evidence.problem.unsafe if evidence.opacity.safe_shadow else ()

    def find(
        self, window: Window, demands: Sequence[Avoid], guess: Array, greedy: bool = False
    ) -> Array | None:
        """Return a run that explains the window's outputs and meets the demands, if one is found.

        ``guess`` holds stages to start from. A ``greedy`` search never takes back a choice.
        """
        demands = [*demands, *avoiding(self._unsafe, window.ticks)]
        pending = []
        for root in reversed(self._splitter.roots(window.first)):
            branches = self._branches(root, demands, window, self.evidence.from_unit(guess), greedy)
            pending += [(root, guess, greedy)] if branches is None else branches
        for _ in range(_CONVEX_CASES if self.evidence.is_convex else _CURVED_CASES):
            if not pending:
                break
            case, reference, is_dive = pending.pop()
            if (run := self._settle(window, case, reference)) is None:
                continue
            if (branches := self._branches(case, demands, window, run, is_dive)) is None:
                self._splitter.remember(case)
                return run
            pending += branches
        return None

    def refute(self, first: int, last: int, demands: Sequence[Avoid]) -> bool:
        """Say whether it is proved that no run explains these ticks and meets the demands."""
        evidence, window = self.evidence, Window(first, last)
        everything = [*demands, *avoiding(self._unsafe, window.ticks)]
        middle, _ = evidence.boxes(window.ticks, None)
        pending = []
        for root in self._splitter.roots(first):
            parts = self._parts(root, demands, first, middle)
            pending += [root] if parts is None else parts
        for _ in range(_CONVEX_CASES):
            if not pending:
                break
            case = pending.pop()
            program = Program.relaxation(evidence, window, case)
            if (solution := program.solve()) is None:
                return False
            if program.is_refuted_by(solution.dual) or (
                abs(solution.margin) < _TIE and self._splitter.is_empty_by_outputs(case)
            ):
                continue
            if (parts := self._parts(case, everything, first, solution.stages)) is None:
                return False
            pending += parts
        return not pending

    def first_glimpse(self, secret: Sequence[Region], ticks: Ticks) -> int | None:
        """Return the first of these ticks whose output alone proves the state to be secret.

        Where all is flat, `refute` decides as much and more, so nothing is tried.
        """
        regions = (*secret, *self._unsafe)
        if self.evidence.is_convex and not any(
            self.evidence.sides(r).curved.any() for r in regions
        ):
            return None
        if len(ticks) and ticks[0] == 0:
            starts = (root.start for root in self._splitter.roots(0))
            glimpses = (Glimpse(self.evidence, self._splitter, secret, start) for start in starts)
            if all(glimpse.first(ticks[:1]) == 0 for glimpse in glimpses):
                return 0
        return Glimpse(self.evidence, self._splitter, secret, None).first(ticks[ticks > 0])

    def follow(self, hint: Array, demands: Sequence[Avoid]) -> Array | None:
        """Return the run that keeps to a hint from tick 0 on, if it is a witness as it stands."""
        n = self.evidence.n
        if not np.isfinite(hint).all():
            return None
        run = self.roller.roll_out(hint, 0, hint[0, :n])
        if not self.is_witness(run) or self._splitter.intrusions(
            Case(None), demands, 0, run[:, :n]
        ):
            return None
        return run

    def is_witness(self, run: Array) -> bool:
        """Check a run from tick 0 in full."""
        states = run[:, : self.evidence.n]
        return (
            self.roller.explains(run, 0) and not self.evidence.touches(self._unsafe, states).any()
        )

    def _parts(
        self, case: Case, demands: Sequence[Avoid], first: int, stages: Array
    ) -> list[Case] | None:
        """Split a case where these stages break a demand, the likeliest part last, or say None."""
        states = self.evidence.from_unit(stages)[:, : self.evidence.n]
        if intrusions := self._splitter.intrusions(case, demands, first, states):
            return self._splitter.split(case, intrusions[0], first, stages)[::-1]
        return None

    def _branches(
        self, case: Case, demands: Sequence[Avoid], window: Window, run: Array, greedy: bool
    ) -> list[tuple[Case, Array, bool]] | None:
        """Return what to try next, the most promising last, or None if the run will do."""
        splitter, first, stages = self._splitter, window.first, self.evidence.to_unit(run)
        intrusions = splitter.intrusions(case, demands, first, run[:, : self.evidence.n])
        if not intrusions:
            return None
        parts = [] if greedy else splitter.split(case, intrusions[0], first, stages)
        branches = [(part, stages, False) for part in reversed(parts)]
        several = sum(len(intrusion.ticks) for intrusion in intrusions) > 1
        if (greedy or several) and (dive := splitter.dive(case, intrusions, first, stages)):
            branches.append((dive, stages, True))
        return branches

    def _settle(self, window: Window, case: Case, reference: Array) -> Array | None:
        """Return a run of this case: from one program, or from a sequence where anything curves."""
        evidence = self.evidence
        if evidence.is_convex and not any(face.scaled.curved.any() for _, face in case.faces):
            solution = Program(evidence, window, case, reference).solve()
            if solution is None or solution.margin < -_TIE:
                return None
            return self._checked_run(window, case, solution.stages)
        damping, earlier_margin, earlier_defect, stalls = _DAMPING, -np.inf, np.inf, 0
        merits = []
        for _ in range(_ROUNDS):
            solution = Program(evidence, window, case, reference).solve(damping)
            if solution is None:
                return None
            reference, margin = evidence.confined(solution.stages), solution.margin
            if margin > -_TIE and (run := self._checked_run(window, case, reference)) is not None:
                return run
            successors = evidence.dynamics(solution.stages)[:-1]
            defect = np.abs(successors - solution.stages[1:, : evidence.n]).max(initial=0)
            merits.append(min(margin, 0) - defect)
            if max(merits[-_PATIENCE:]) < 0.97 * max(merits[:-_PATIENCE], default=-np.inf):
                return None
            if defect < -margin / 3:  # the linear model is good, and the step was too timid
                stalls = stalls + 1 if margin < 0.97 * earlier_margin else 0
                if stalls == _STALLS:
                    return None
                damping /= 10
            elif defect > max(earlier_defect / 2, _TIE / 10):
                damping *= 4
            earlier_margin, earlier_defect = margin, defect
        return None

    def _checked_run(self, window: Window, case: Case, stages: Array) -> Array | None:
        evidence, n = self.evidence, self.evidence.n
        plan = evidence.from_unit(stages)
        start = plan[0, :n] if window.entry is None else window.entry
        if case.start is not None:
            start = self.roller.onto(evidence.starts[case.start], stages[0])
        run = self.roller.roll_out(plan, window.first, start)
        if not self.roller.explains(run, window.first):
            return None
        for face, ticks in case.ticks_by_face().items():
            if evidence.touches([face.region], run[np.array(ticks) - window.first, :n]).any():
                return None
        if window.exit is not None:
            apart = np.abs(evidence.difference(run[-1, :n], window.exit)) / evidence.box.radius[:n]
            return run if (apart < _JOINT + 8 * evidence.rounding[:n]).all() else None
        return run
