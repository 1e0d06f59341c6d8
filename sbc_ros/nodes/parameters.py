"""Every parameter of the two nodes. Declaration, checking and docs/node.md all come from here."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sbc_ros.control.controller import DEFAULT_ITERATIONS, MAX_HORIZON
from sbc_ros.errors import InputError
from sbc_ros.nodes.fields import DEFAULT_PATHS, DEFAULT_TYPE
from sbc_ros.simulation.plant import MODES, Conditions
from sbc_ros.simulation.scenario import MAX_STEPS

Settings = Mapping[str, Any]

# ROS declares these itself.
_BUILT_IN = ("use_sim_time", "start_type_description_service", "qos_overrides.")
_KINDS = {bool: "bool", int: "integer", float: "double", str: "string"}


@dataclass(frozen=True)
class Parameter:
    """One row of the table. A default of None leaves the parameter unset."""

    name: str
    type: type
    default: Any
    description: str
    is_list: bool = False
    unit: str = ""
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False

    @property
    def kind(self) -> str:
        return _KINDS[self.type] + (" array" if self.is_list else "")

    @property
    def constraint(self) -> str:
        if self.high is not None:
            return f"{self.low:,} to {self.high:,}"
        return ", ".join(self.choices) if self.low is None else f"{self.low:,} or more"

    def accept(self, value: Any) -> Any:
        """Return ``value`` in this parameter's type. 1 serves for 1.0, and for [1.0]."""
        if self.default is None and value == "null":  # as `ros2 param dump` writes an unset one
            return None
        if not self.is_list:
            return self._accept_one(value, value)
        is_many = isinstance(value, Iterable) and not isinstance(value, str)
        return [self._accept_one(entry, value) for entry in (value if is_many else [value])]

    def _accept_one(self, entry: Any, whole: Any) -> Any:
        if self.type is float and type(entry) is int:
            entry = float(entry)
        if entry is False and "off" in self.choices:  # as YAML reads a bare `off`
            entry = "off"
        has_type = type(entry) is self.type
        fits = (
            has_type
            and (self.type is not float or math.isfinite(entry))
            and (self.low is None or entry >= self.low)
            and (self.high is None or entry <= self.high)
            and (not self.choices or entry in self.choices)
        )
        if not fits:
            wanted = f"{self.kind} ({self.constraint})" if self.constraint else self.kind
            hint = ' Put names such as "y" in quotes.' if self.type is str and self.is_list else ""
            raise InputError(f"parameter {self.name} is {whole!r}. Its type is {wanted}.{hint}")
        return entry


def _topic(name: str, order: str) -> tuple[Parameter, Parameter]:
    return (
        Parameter(f"{name}.type", str, DEFAULT_TYPE, f"Message type of `{name}`."),
        Parameter(
            f"{name}.fields",
            str,
            list(DEFAULT_PATHS),
            f"Field paths in `{name}`, in the order of the problem's {order}.",
            is_list=True,
        ),
    )


def _numbers(name: str, description: str, live: bool = False) -> Parameter:
    return Parameter(name, float, None, description, is_list=True, live=live)


TOPICS = (
    *_topic("state", "states"),
    *_topic("setpoint", "states"),
    *_topic("nominal_command", "inputs"),
    *_topic("command", "inputs"),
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
        "The command to send once coasting ends, and on stopping. It must be within the input "
        "limits. Unset sends nothing after coasting, since zero may not be safe.",
    ),
    Parameter(
        "nominal_timeout",
        float,
        0.5,
        "The age at which a nominal command is dropped; 0 keeps it for ever.",
        unit="s",
        low=0,
    ),
    _numbers(
        "idle_command",
        "The nominal command to filter while no request is in force. Unset follows the certified "
        "policy, which moves the robot within the certified set.",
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
    *TOPICS,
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


def resolve(table: Sequence[Parameter], given: Settings) -> dict[str, Any]:
    """Return each parameter's value: the given one, checked, or else its default."""
    return {
        row.name: row.accept(given[row.name]) if row.name in given else row.default for row in table
    }


def misspelt(table: Sequence[Parameter], names: Iterable[str]) -> list[str]:
    """Return a warning for each name that neither node knows. One file may serve them both."""
    known = {row.name for row in (*CONTROLLER, *PLANT)}
    warnings = []
    for name in names:
        if name not in known and not name.startswith(("certificate.", *_BUILT_IN)):
            close = difflib.get_close_matches(name, [row.name for row in table], n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            warnings.append(f"parameter {name} is unknown and has no effect.{hint}")
    return warnings


def vector_setting(settings: Settings, name: str, names: Sequence[str]) -> list[float] | None:
    """Return a list parameter that has one number for each of ``names``, or None if unset."""
    values: list[float] | None = settings[name]
    if values is not None and len(values) != len(names):
        raise InputError(
            f"parameter {name} is {values}. Give one number each for {', '.join(names)}."
        )
    return values


def markdown(table: Sequence[Parameter]) -> str:
    """Return the rows as the table that docs/node.md shows."""
    lines = ["| Parameter | Type | Default | Meaning |", "|---|---|---|---|"]
    for row in table:
        kind = ", ".join(filter(None, (row.kind, row.unit)))
        limits = f" ({row.constraint})" if row.constraint else ""
        shown = str(row.default).lower() if row.type is bool else str(row.default) or '""'
        default = "unset" if row.default is None else f"`{shown}`"
        live = " Can be changed while running." if row.live else ""
        lines.append(f"| `{row.name}` | {kind}{limits} | {default} | {row.description}{live} |")
    return "\n".join(lines)
