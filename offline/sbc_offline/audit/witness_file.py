"""The audit's innocent runs as a CSV file."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Sequence

import numpy as np

from sbc_offline.audit.findings import Witness
from sbc_ros.files import write_atomically
from sbc_ros.model.polynomial import exact
from sbc_ros.model.problem import Problem
from sbc_ros.model.sets import in_union
from sbc_ros.simulation.run_log import unused_names


def write_witnesses(
    problem: Problem, witnesses: Sequence[Witness], path: str | os.PathLike[str]
) -> None:
    """Write the runs one after another, with a column for each secret that says who is outside."""
    opacity = problem.opacity
    secrets = (opacity.initial_state_secret, opacity.infinite_step_secret) if opacity else ((), ())
    own = [*problem.states, *problem.inputs, *problem.disturbances]
    added = unused_names(("run", "step", "time", "innocent_start", "innocent_now"), own)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*added[:3], *own, *added[3:]])
    dt = exact(problem.dt)
    for number, witness in enumerate(witnesses):
        rows = np.hstack([witness.states, witness.inputs, witness.disturbances]).tolist()
        at_start = int(not in_union(secrets[0], witness.states[0]))
        for step, in_secret in enumerate(in_union(secrets[1], witness.states)):
            writer.writerow(
                [number, step, float(step * dt), *rows[step], at_start, int(not in_secret)]
            )
    write_atomically(path, text.getvalue())
