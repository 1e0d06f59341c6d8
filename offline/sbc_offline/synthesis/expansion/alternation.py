"""Growing certified sets by alternating between two programs."""

import math
from collections.abc import Iterator

from sbc_offline.synthesis.expansion.candidate import Candidate
from sbc_offline.synthesis.expansion.moves import Stage

# Radii of the trust region, as root mean squares of the change in B, and in policy / input range.
_FIRST_RADIUS = 0.1
_LARGEST_RADIUS = 0.3
_SMALLEST_RADIUS = 2e-3
_LEAST_FITTING_RADIUS = 0.05  # that step is exact; only its objective needs a trust region
# The search ends when this many iterations together gain less than this in log volume.
_PATIENCE = 3
_STILL = 4e-3
_MENDING_SHARE = 0.05
# A thrifty search also ends at a step that promises less than this for each estimated second.
_WORTH_A_SECOND = 2e-3
# And at a step this costly that no solver finds. A smaller trust region would fail as slowly.
_COSTLY_SECONDS = 2.0


def expand_sets(
    stage: Stage, best: Candidate, thrifty: bool, has_proof: bool
) -> Iterator[Candidate]:
    """Yield the best candidate so far, after each iteration.

    Until a candidate is proved, the search mends what falls short, such as starts that are not
    covered. From then on it grows the volume. ``has_proof`` says that an earlier stage has one.
    """
    radius, merits = _FIRST_RADIUS, [best.merit]
    worthwhile = _WORTH_A_SECOND * stage.layout.seconds if thrifty else 0.0
    while radius >= _SMALLEST_RADIUS:
        guess = stage.move_all(best, radius)
        promised = guess.merit - best.merit if guess else -math.inf
        # A long step may promise little because it overshoots; a short one, because little is left.
        spent = best.proved and abs(promised) < worthwhile / (1 if radius < _FIRST_RADIUS else 3)
        spent |= guess is None and has_proof and thrifty and stage.layout.seconds > _COSTLY_SECONDS
        trial = None
        if guess and not spent and (promised > 0 or not best.proved):
            trial = stage.fit_barriers(guess, max(radius, _LEAST_FITTING_RADIUS), best)
        if trial and trial.beats(best):
            kept_its_promise = trial.merit - best.merit > 0.6 * promised
            best, radius = trial, min(radius * (1.5 if kept_its_promise else 0.7), _LARGEST_RADIUS)
            merits.append(best.merit)
        else:
            radius *= 0.4
        yield best
        # While mending, progress counts against what is still missing.
        least = _STILL + _MENDING_SHARE * best.shortfall
        stalled = len(merits) > _PATIENCE and merits[-1] - merits[-1 - _PATIENCE] < least
        if stalled or spent or abs(promised) < least / 4:
            return
