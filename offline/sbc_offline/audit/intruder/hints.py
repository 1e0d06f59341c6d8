"""First guesses from the log itself. They only steer the search: every run is still checked."""

from __future__ import annotations

import numpy as np

from sbc_ros.model.numeric import Array
from sbc_ros.simulation.run_log import Run


def hints_of(run: Run) -> list[Array]:
    """Return the logged shadow and the logged run, as far as there are any, in a run's rows."""
    calm = np.tile(np.array(run.problem.nominal_disturbance, dtype=float), (len(run), 1))
    pairs = ((run.shadows, run.shadow_inputs), (run.states, run.inputs))
    return [
        np.hstack([_filled(states, len(run), run.problem.angles), _filled(inputs, len(run)), calm])
        for states, inputs in pairs
        if np.isfinite(states).any()
    ]


def _filled(rows: Array, count: int, angles: tuple[int, ...] = ()) -> Array:
    """Bridge each column's gaps with straight lines, and let angles run on past a turn."""
    filled, ticks = np.full((count, rows.shape[1]), np.nan), np.arange(count)
    for index, column in enumerate(rows.T):
        if (known := np.abs(column) < 1e100).any():
            values = np.unwrap(column[known]) if index in angles else column[known]
            filled[:, index] = np.interp(ticks, np.flatnonzero(known), values)
    return filled
