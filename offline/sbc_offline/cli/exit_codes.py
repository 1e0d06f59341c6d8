"""The exit codes of `sbc`."""

OK = 0
FAILED = 1
BAD_INPUT = 2
UNDECIDED = 3
INTERRUPTED = 130
BROKEN_PIPE = 141

SUMMARY = (
    "Exit codes: 0 done, and the property holds; 1 no certificate, not verified, or a leak or "
    "violation; 2 bad input; 3 undecided."
)
