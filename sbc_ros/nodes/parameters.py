"""Every parameter of the two nodes. Declaration, checking and docs/node.md all come from here."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

from sbc_ros.control.controller import DEFAULT_ITERATIONS, MAX_HORIZON
from sbc_ros.nodes.fields import DEFAULT_PATHS, DEFAULT_TYPE
from sbc_ros.nodes.table import Parameter, Settings, markdown, resolve, vector_setting
from sbc_ros.simulation.plant import MODES, Conditions
from sbc_ros.simulation.scenario import MAX_STEPS

__all__ = [
    "CONTROLLER",
    "PLANT",
    "TOPICS",
    "Parameter",
    "Settings",
    "markdown",
    "misspelt",
    "resolve",
    "vector_setting",
]

# ROS declares these itself.
_BUILT_IN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def _topic(name: str, order: str) -> tuple[Parameter, Parameter]:
    return (
        Parameter(f"{name}.type", str, DEFAULT_TYPE, f"Message type of `{name}`."),
        Parameter(
            f"{name}.fields",
            str,
            list(DEFAULT_PATHS),
            f"Field paths in `{name}`, in the order of {order}.",
            is_list=True,
        ),
    )


def _numbers(name: str, description: str, live: bool = False) -> Parameter:
    return Parameter(name, float, None, description, is_list=True, live=live)


def _frame(name: str, empty: str) -> Parameter:
    return Parameter(f"{name}.frame_id", str, "", f"The frame that `{name}` is in. Empty {empty}.")


def _max_age(name: str, default: float) -> Parameter:
    description = f"The age by its stamp at which a message on `{name}` is dropped; 0 skips this."
    return Parameter(f"{name}.max_age", float, default, description, unit="s", low=0)


TOPICS = (
    *_topic("state", "the problem's states, less those of `extra_state`"),
    _frame("state", "takes that of the first message"),
    Parameter(
        "extra_state.states",
        str,
        None,
        "The states that come on `extra_state`. Unset takes them all from `state`.",
        is_list=True,
    ),
    *_topic("extra_state", "`extra_state.states`"),
    _frame("extra_state", "allows any"),
    Parameter(
        "setpoint.states",
        str,
        None,
        "The states that a set point gives, which leaves the others free. Unset is all of them.",
        is_list=True,
    ),
    *_topic("setpoint", "`setpoint.states`"),
    _frame("setpoint", "takes that of `state`"),
    *_topic("nominal_command", "the problem's inputs"),
    _frame("nominal_command", "allows any"),
    *_topic("command", "the problem's inputs"),
    Parameter("frame_id", str, "", "The frame of each published message that has a header."),
)

CONTROLLER = (
    Parameter("autostart", bool, True, "Configure and activate at start, or exit if that fails."),
    Parameter(
        "horizon",
        int,
        1,
        "How far each tick plans ahead. More reaches further and takes longer.",
        unit="ticks",
        low=1,
        high=MAX_HORIZON,
    ),
    Parameter(
        "max_iterations",
        int,
        DEFAULT_ITERATIONS,
        "Solver iterations allowed in one tick. Running out costs optimality only.",
        low=1,
    ),
    Parameter(
        "time_budget",
        float,
        0.0,
        "Solver time allowed in one tick; 0 sets no limit. Running out costs optimality only.",
        unit="s",
        low=0,
    ),
    _numbers(
        "cost.state",
        "Weights of the distance to the set point: a diagonal, or a matrix row by row. "
        "Unset takes the certificate's.",
        live=True,
    ),
    _numbers("cost.input", "Weights of the command, likewise.", live=True),
    Parameter(
        "trigger",
        str,
        "state",
        "`state` ticks once per state message. `timer` ticks every `dt` on the newest one.",
        choices=("state", "timer"),
    ),
    Parameter(
        "state_timeout",
        float,
        1.5,
        "With `trigger: state`, the wait after which a state counts as missed. More than 1, or 0 "
        "to wait for ever, which suits only a plant that waits for each command.",
        unit="ticks",
        low=0,
    ),
    Parameter(
        "coast_ticks",
        int,
        5,
        "Missed states in a row that the model's prediction bridges, before the last resort.",
        unit="ticks",
        low=0,
    ),
    _numbers(
        "last_resort",
        "The command to send once coasting ends, when recovery fails, and on stopping. It must be "
        "within the input limits. Unset sends nothing after coasting, since zero may not be safe.",
    ),
    Parameter(
        "nominal_timeout",
        float,
        0.5,
        "The age at which a nominal command is dropped; 0 keeps it for ever.",
        unit="s",
        low=0,
    ),
    Parameter(
        "idle",
        str,
        "policy",
        "What to do with no request: `hold` comes to rest and stays there, and `policy` drives to "
        "the certified policy's resting place. `sbc synth` writes `hold` into each certificate.",
        choices=("hold", "policy"),
    ),
    _numbers("idle_command", "A nominal command to filter with no request, in place of `idle`."),
    Parameter(
        "recovery_patience",
        float,
        0.5,
        "How long steering back may make things worse before the node gives up to `last_resort`; "
        "0 never gives up.",
        unit="s",
        low=0,
    ),
    Parameter(
        "body_frame",
        bool,
        False,
        "The first two inputs are x and y in the state's frame, but the topics, `idle_command` and "
        "`last_resort` give them in the base's. The pose in `state` has the heading to turn by.",
    ),
    Parameter(
        "tf.enabled",
        bool,
        False,
        "Bring a pose that comes in another frame into the expected one, through TF.",
    ),
    Parameter(
        "tf.max_age",
        float,
        1.0,
        "The age at which a transform is no longer used; 0 skips this.",
        unit="s",
        low=0,
    ),
    Parameter(
        "rate_tolerance",
        float,
        0.1,
        "The fraction by which the time between ticks may differ from `dt`; 0 skips the check.",
        low=0,
    ),
    Parameter(
        "claim_opacity_at_start",
        bool,
        True,
        "Whether the first state begins a run with opacity. Set it to false where the node may "
        "be respawned under a moving robot; a reset then begins the run.",
    ),
    _numbers("shadow_start", "The shadow's start. Unset takes the certificate's choice."),
    Parameter(
        "diagnostics_period",
        float,
        1.0,
        "Time between reports, and how long a passing fault stays in them.",
        unit="s",
        low=0.05,
    ),
    Parameter(
        "publish_private",
        bool,
        False,
        "Also publish what reveals the secret: the shadow, margins, solver figures and markers.",
    ),
    Parameter("markers.frame_id", str, "map", "The frame of the RViz markers."),
    Parameter(
        "markers.axes",
        str,
        None,
        "The one or two states that RViz shows as x and y. Unset takes the first two.",
        is_list=True,
    ),
    Parameter(
        "lockstep_scenario",
        str,
        "",
        "The scenario file of a simulated plant that waits for each command. With it, "
        "nothing is late by default, and `shadow_start` is the scenario's.",
    ),
    *TOPICS,
    _max_age("state", 0.5),
    _max_age("extra_state", 0.5),
    _max_age("setpoint", 2.0),
    _max_age("nominal_command", 0.5),
)

PLANT = (
    Parameter("scenario", str, "", "A scenario file. Empty makes one up from the certificate."),
    _numbers("start", "The start. Unset takes the scenario's."),
    Parameter("play_requests", bool, True, "Publish the scenario's set points and commands."),
    Parameter(
        "steps",
        int,
        0,
        "Stop after so many ticks; 0 runs until stopped.",
        unit="ticks",
        low=0,
        high=MAX_STEPS,
    ),
    Parameter("real_time_factor", float, 1.0, "Speed against real time; 0 is flat out.", low=0),
    Parameter("log", str, "", "The CSV file to write at the end. Empty writes none."),
    Parameter(
        "follow_shadow",
        bool,
        False,
        "Log the shadow and the status too. The controller needs `publish_private`.",
    ),
    Parameter("controller", str, "sbc_controller", "The name of the controller's node."),
    Parameter(
        "command_timeout",
        float,
        10.0,
        "The wait for a command after which the plant gives up.",
        unit="s",
        low=0.1,
    ),
    *(
        Parameter(name, str, getattr(Conditions, name), f"How the problem's {what}.", choices=MODES)
        for name, what in (
            ("disturbance", "disturbances act"),
            ("measurement_error", "measurement error acts"),
            ("input_delay", "input delay acts; `worst` is the declared delay"),
        )
    ),
    Parameter("model_error", float, 0.0, "Scales each tick's change of state by 1 plus this."),
    Parameter("seed", int, 0, "Seed of the random choices.", low=0),
    *TOPICS,
)


def misspelt(table: Sequence[Parameter], names: Iterable[str]) -> list[str]:
    """Return a warning for each name that neither node knows. One file may serve them both."""
    known = {row.name for row in (*CONTROLLER, *PLANT, *table)}
    warnings = []
    for name in names:
        if name not in known and not name.startswith(("certificate.", *_BUILT_IN)):
            close = difflib.get_close_matches(name, [row.name for row in table], n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            warnings.append(f"parameter {name} is unknown and has no effect.{hint}")
    return warnings
