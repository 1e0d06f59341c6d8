"""Why there is no certificate."""


class SynthesisFailure(Exception):
    """No certificate was found. It is ``impossible`` only where that has been proved."""

    def __init__(self, condition: str, reason: str, advice: str, impossible: bool = False) -> None:
        verdict = (
            "The problem is impossible"
            if impossible
            else "The problem is unsolved, which does not show that it is impossible"
        )
        super().__init__(
            f"No certificate. {verdict}.\n"
            f"  Failed condition: {condition}\n  Why: {reason}\n  What to change: {advice}"
        )
        self.condition, self.impossible = condition, impossible
