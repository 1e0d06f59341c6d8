"""Growing certified sets by alternating between a stage's two programs."""

from __future__ import annotations

import os, time
from collections.abc import Iterator

from sbc_offline.synthesis.stage import Candidate, Stage
from sbc_ros.certificate.condition import Functions

_FIRST_RADIUS = 0.1
_LARGEST_RADIUS = 0.5
_SMALLEST_RADIUS = 1e-3
_PATIENCE = 4  # the search ends when this many iterations together gain less than `_STILL`
_STILL = 2e-3  # in log volume


def expand_sets(stage: Stage, functions: Functions) -> Iterator[Candidate]:
    """Yield the best candidate so far, first for ``functions`` and then after each iteration.

    A proved candidate beats any other. Until there is one, the search mends what falls short, such
    as starts that are not covered; from then on it grows the volume.
    """
    best = stage.find_multipliers(functions)
    yield best
    radius = _FIRST_RADIUS
    progress = [best.merit]
    while True:
        t0 = time.process_time()
        guess = stage.move_all(best, radius)
        t1 = time.process_time()
        trial = guess if guess is None or guess.proved else stage.fit_barriers(guess, radius)
        if os.environ.get("DBG"):
            print(
                f"   r={radius:.4f} guess={guess.score:.4f} {guess.shortfall:.3g} vol={trial.measurements[-1].volume:.5g} score={trial.score:.4f} short={trial.shortfall:.3g} B={t1 - t0:.2f} A={time.process_time() - t1:.2f} {[(n, round(a.margin, 7)) for n, a in trial.attempts.items() if not a.holds][:3]}"
                if trial
                else "  none"
            )
        if guess and trial and trial.beats(best):
            kept = trial.merit - best.merit > 0.5 * (guess.score - best.score)
            best, radius = trial, min(radius * (1.5 if kept else 0.7), _LARGEST_RADIUS)
            progress.append(best.merit)
        else:
            radius *= 0.4
        yield best
        still = len(progress) > _PATIENCE and progress[-1] - progress[-1 - _PATIENCE] < _STILL
        if radius < _SMALLEST_RADIUS or still:
            return
