"""What a problem file's `synthesis` section and the flags of `sbc synth` can set."""

from dataclasses import dataclass

OBJECTIVES = ("volume", "trace")
KINDS = AUTOMATIC, GLOBAL, RESTING = ("automatic", "global", "resting")


@dataclass(frozen=True)
class Settings:
    """None leaves a choice to the synthesiser.

    Barrier degrees are even, from 2 to 12; policy degrees from 1 to 7. ``iterations`` caps the
    steps of growth at each degree; 0 stops at the first proved certificate. ``trace_weight`` is the
    λ ≥ 0 of the objective "trace". ``time_limit`` is in seconds. ``sets`` is the kind of proved
    set, of `KINDS`; all else but ``time_limit`` bears on global barriers only.
    """

    barrier_degree: int | None = None
    augmented_barrier_degree: int | None = None
    policy_degree: int | None = None
    shadow_policy_degree: int | None = None
    iterations: int | None = None
    objective: str = "volume"
    trace_weight: float = 1.0
    time_limit: float | None = None
    sets: str = AUTOMATIC
