"""What `sbc fit` recovers from a simulated windy cart, whose wind and delay are known."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import print_table
from sbc_offline import examples
from sbc_offline.fit.fitting import fit
from sbc_offline.fit.recording import recording_of
from sbc_offline.logs.layout import Layout, Place
from sbc_offline.logs.read import read_samples
from sbc_offline.spec.problem_file import parse_problem

TICKS, RECORDINGS, DT = 600, 10, 0.1


def main() -> None:
    header = ["Wind", "Measurement error", "Delay found", "Bound / largest wind", "Time"]
    print_table(header, (_row(gusty, error) for gusty in (True, False) for error in (0, 0.005)))


def _row(gusty: bool, error: float) -> list[object]:
    text = examples.problem_path("windy_cart").read_text()
    text += f"measurement_error: {{p: {error}, v: {error}}}\n"
    problem, right, ratios, seconds = parse_problem(text).problem, 0, [], 0.0
    for seed in range(RECORDINGS):
        delay = seed % 5
        rows, wind = _record(np.random.default_rng(seed), delay, gusty, error)
        with tempfile.TemporaryDirectory() as folder:
            log = Path(folder, "log.csv")
            np.savetxt(log, rows, delimiter=",", header="p,v,u")
            samples = read_samples(log, problem, Layout(command=Place()))
        began = time.process_time()
        found = fit(text, "windy_cart", recording_of(samples, problem, None))
        seconds += (time.process_time() - began) / RECORDINGS
        right += found.response.delay == delay
        ratios.append(found.bounds[0].fitted[1] / wind)
    kind = "new each tick" if gusty else "slow"
    spread = f"{min(ratios):.2f} to {max(ratios):.2f}"
    return [kind, error, f"{right} of {RECORDINGS}", spread, f"{seconds:.2f} s"]


def _record(
    random: np.random.Generator, delay: int, gusty: bool, error: float
) -> tuple[list[list[float]], float]:
    """Return the rows of a cart that is sent to and fro, and the largest wind that it met."""
    shape = random.uniform(-1, 1, TICKS) if gusty else np.sin(np.arange(TICKS) / 17 + delay)
    winds = random.uniform(0.1, 0.4) * shape
    p, v, target, sent, rows = 0.0, 0.0, 0.0, [0.0] * delay, []
    for tick, wind in enumerate(winds):
        target = random.uniform(-0.7, 0.7) if tick % 30 == 0 else target
        seen = np.array([p, v]) + error * random.uniform(-1, 1, 2)
        sent.append(float(np.clip(target - seen[0] - 1.5 * seen[1], -1, 1)))
        rows.append([*seen, sent[-1]])
        push = sent[tick] + wind
        p, v = p + DT * v + DT**2 / 2 * push, v + DT * push
    return rows, float(np.abs(winds).max())
