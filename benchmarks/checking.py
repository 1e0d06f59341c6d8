"""The work of the exact check beside its limit: for the examples, and for edits that never end."""

import time
from collections.abc import Iterator

from benchmarks.common import print_table
from sbc_offline import examples
from sbc_ros.certificate import checker
from sbc_ros.certificate.file import parse_certificate
from sbc_ros.model.work import TooMuchWork, limited

_EDITS = {
    "`input_delay: 60`": ("van_der_pol", "input_delay: 0", "input_delay: 60"),
    "`+ 0.1*x1^16*x2^16`": ("car", 'x2 + 0.1*u"', 'x2 + 0.1*u + 0.1*x1^16*x2^16"'),
}


def texts() -> Iterator[tuple[str, str]]:
    shipped = {n: examples.certificate_path(n).read_text("utf-8") for n in examples.names()}
    yield from shipped.items()
    for label, (name, old, new) in _EDITS.items():
        yield f"{name} with {label}", shipped[name].replace(old, new)


def row(label: str, text: str) -> list[object]:
    certificate, began = parse_certificate(text, label), time.process_time()
    try:
        with limited(checker.work_limit(certificate)) as meter:
            checker._outcomes(certificate)
        share = f"{meter.spent / meter.limit:.1%}"
    except TooMuchWork:
        share = "refused"
    return [label, f"{time.process_time() - began:.2f} s", f"{meter.limit / 1e6:.0f}", share]


def main() -> None:
    header = ["Certificate", "Time", "Limit, million steps", "Share of it used"]
    print_table(header, (row(*entry) for entry in texts()))
