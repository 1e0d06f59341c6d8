"""Leaks that one tick's output proves alone: every state that could show it is in the secret.

The tick's box is cut into cells until each is out of the output's reach, not allowed, or secret.
This needs no dynamics, and is as sharp for curved sets and maps as for flat ones.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbc_offline.audit.intruder.cases import Splitter
from sbc_offline.audit.intruder.evidence import Evidence, Ticks
from sbc_offline.audit.intruder.stage_map import ROUNDING, Flags
from sbc_ros.model.numeric import Array
from sbc_ros.model.sets import Region

# Halvings of a tick's box, cells at a time for one tick, and ticks at a time.
_ROUNDS = 48
_MOST_CELLS = 2000
_BATCH = 64


class Glimpse:
    """Asks whether a tick's output alone puts the state in ``secret``.

    ``start`` is the initial region that the state is in, for tick 0.
    """

    def __init__(
        self, evidence: Evidence, splitter: Splitter, secret: Sequence[Region], start: int | None
    ) -> None:
        self._evidence, self._start = evidence, start
        unsafe = evidence.problem.unsafe if evidence.opacity.safe_shadow else ()
        self._ways_out = [splitter.ways_out(region, start) for region in (*secret, *unsafe)]
        self._limits = [evidence.state_limits]
        uses = [evidence.output.uses, evidence.state_limits.uses[evidence.state_limits.curved]]
        if start is not None:
            self._limits += [evidence.starts[start].limits, evidence.starts[start].equations]
            uses += [limits.uses for limits in self._limits[1:]]
        uses += [face.uses for faces in self._ways_out for face in faces]
        self._cut = np.asarray(np.vstack(uses).any(axis=0))
        self._cut[list(evidence.map.position if evidence.map else ())] = True

    def first(self, ticks: Ticks) -> int | None:
        """Return the first of these ticks that is proved to give the secret away."""
        ticks = ticks[self._evidence.seen[ticks]]
        for batch in np.split(ticks, range(_BATCH, len(ticks), _BATCH)):
            if len(proved := batch[self._betrayed(batch)]):
                return int(proved[0])
        return None

    def _betrayed(self, ticks: Ticks) -> Flags:
        evidence, owners = self._evidence, np.arange(len(ticks))
        centres, radii = evidence.boxes(ticks, self._start if len(ticks) else None)
        open_ = np.zeros(len(ticks), dtype=bool)
        with np.errstate(all="ignore"):
            for _ in range(_ROUNDS):
                if not len(owners):
                    break
                left = ~self._ruled_out(ticks[owners], centres, radii)
                owners, centres, radii = owners[left], centres[left], radii[left]
                open_[owners[~self._ruled_out(ticks[owners], centres, 0 * centres)]] = True
                open_ |= np.bincount(owners, minlength=len(ticks)) > _MOST_CELLS
                left = ~open_[owners]
                owners, centres, radii = self._halves(owners[left], centres[left], radii[left])
        open_[owners] = True
        return ~open_

    def _halves(self, owners: Ticks, centres: Array, radii: Array) -> tuple[Ticks, Array, Array]:
        widths = np.where(self._cut & np.isfinite(radii), radii, 0.0)
        cut = np.arange(radii.shape[1]) == widths.argmax(axis=1)[:, None]
        shift = np.where(cut, widths / 2, 0.0)
        halves = np.where(shift > 0, shift + ROUNDING * (1 + np.abs(centres)), radii)
        return (
            np.tile(owners, 2),
            np.vstack([centres - shift, centres + shift]),
            np.tile(halves, (2, 1)),
        )

    def _ruled_out(self, ticks: Ticks, centres: Array, radii: Array) -> Flags:
        """Say for each cell whether it provably has no innocent state that shows the output."""
        evidence = self._evidence
        if not len(ticks):
            return np.zeros(0, dtype=bool)
        low, high = evidence.output.bounds(centres, radii)
        targets = evidence.targets[ticks]
        misses = np.maximum(np.maximum(low - targets, targets - high), 0)
        out = np.linalg.norm(misses, axis=1) > evidence.reach[ticks] * (1 + ROUNDING)
        for limits in self._limits:
            out |= (limits.ceiling(centres, radii) < 0).any(axis=1)
        if self._start is not None:
            out |= (evidence.starts[self._start].equations.bounds(centres, radii)[0] > 0).any(
                axis=1
            )
        for faces in self._ways_out:
            out |= np.all([face.ceiling(centres, radii)[:, 0] <= 0 for face in faces], axis=0)
        if (floor := evidence.map) is not None:  # clearance changes no faster than the position
            span = np.linalg.norm(floor.locate(radii * evidence.box.radius), axis=1)
            points = floor.locate(evidence.from_unit(centres))
            clearance = floor.clearance(points, reach=floor.floor.resolution)
            out |= np.isfinite(span) & (clearance + span + 4 * floor.rounding < 0)
        return np.asarray(out)
