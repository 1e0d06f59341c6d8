"""What the launch files share. Each function returns the actions of one launch description.

`ros2 launch` runs this on the system's Python, which may have neither sbc_ros nor its libraries.
So it imports only what launch itself needs, and the launch files find it by its path.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

CONFIG = Path(__file__).parents[1] / "config"
# Far enough for the shipped examples to brake from full speed.
LOOK_AHEAD = 25

_NODE_ARGUMENTS = (
    ("namespace", "", "The namespace of the nodes and their topics"),
    ("params", "", "A parameter file with further settings"),
    ("horizon", "", f"Ticks to plan ahead; empty takes the one in params, or else {LOOK_AHEAD}"),
    ("publish_private", "", "true also publishes what reveals the secret"),
)
_RUN_ARGUMENTS = (
    ("steps", "0", "Stop after so many ticks; 0 runs until stopped"),
    ("log", "", "The run's CSV file. It turns publish_private on, to log the shadow"),
    ("real_time_factor", "1.0", "Speed against real time; 0 is flat out"),
)
_SIM_TIME = ("use_sim_time", "", "true follows /clock")
_STAMPED = {
    "true": ("nominal_command", "command", "frame_id"),
    "false": (),
    "in": ("nominal_command",),
    "out": ("command", "frame_id"),
}
_TYPES = {"horizon": int, "steps": int, "real_time_factor": float, "log": str}


def controller_alone() -> list[Any]:
    """Start the controller for any certificate."""

    def start(context: Any) -> list[Any]:
        return [_controller(context, [_file(context, "certificate")])]

    certificate = DeclareLaunchArgument("certificate", description="A file from `sbc synth`")
    return [certificate, *_declare(*_NODE_ARGUMENTS, _SIM_TIME), OpaqueFunction(function=start)]


def simulation(example: str) -> list[Any]:
    """Start the controller and the simulated plant, which plays a scenario."""

    def start(context: Any) -> list[Any]:
        certificate, scenario = _file(context, "certificate"), _file(context, "scenario")
        run = _given(context, "steps", "log", "real_time_factor")
        paired = {"lockstep_scenario": str(scenario)}
        paced = {} if run.get("real_time_factor", 1) == 1 else {"rate_tolerance": 0.0}
        private = {"publish_private": True} if "log" in run else {}
        private |= _given(context, "publish_private")
        played = {"scenario": str(scenario), "follow_shadow": any(private.values()), **run}
        actions = [
            _controller(context, [certificate, paced], None, **paired, **private),
            _node(context, "plant", [certificate], played),
        ]
        if _given(context, "rviz").get("rviz"):
            actions.append(_rviz(context, CONFIG / f"{example}.rviz"))
        return actions

    own = [
        ("certificate", str(CONFIG / f"{example}.certificate.yaml"), "A file from `sbc synth`"),
        ("scenario", str(CONFIG / f"{example}.scenario.yaml"), "The scenario to play"),
    ]
    if (CONFIG / f"{example}.rviz").is_file():
        own.append(("rviz", "false", "true opens RViz. Give publish_private:=true with it"))
    return [*_declare(*_RUN_ARGUMENTS, *_NODE_ARGUMENTS, *own), OpaqueFunction(function=start)]


def velocity_filter(example: str, stamped: str, frame: str) -> list[Any]:
    """Start the controller between a source of velocities and a base, which may be simulated.

    ``stamped`` names the parameter file for TwistStamped. ``frame`` is that of the example's map.
    An example with no map takes the odometry's.
    """

    def start(context: Any) -> list[Any]:
        arguments = context.launch_configurations
        shared: list[Any] = [_file(context, "certificate"), CONFIG / f"{example}.params.yaml"]
        shared.append(_stamped(CONFIG / stamped, arguments["stamped"]))
        topics = {"state": arguments["odom"], "nominal_command": arguments["in"]}
        # As in Nav2, each namespace has a TF tree of its own.
        topics |= {"command": arguments["out"], "/tf": "tf", "/tf_static": "tf_static"}
        framed = {"state.frame_id": arguments["frame"]} if arguments["frame"] else {}
        if frame and arguments["simulate"].lower() == "mujoco":
            base = {"stamped": "command" in shared[-1], "frame_id": arguments["frame"] or frame}
            remapped = {"odom": arguments["odom"], "cmd_vel": arguments["out"]}
            return [
                _controller(context, shared, topics, **framed),
                _node(context, "mujoco", shared[:1], base, remapped),
            ]
        if not _given(context, "simulate").get("simulate"):
            return [_controller(context, shared, topics, **framed)]
        shared.append({"state.frame_id": frame or "odom"})
        waiting = {"trigger": "state", "state_timeout": 0.0, "state.max_age": 0.0}
        return [
            _controller(context, [*shared, waiting], topics, **framed),
            _node(context, "plant", shared, {"play_requests": False, **framed}, topics),
        ]

    physics = ", and mujoco a base with mass and wheels" if frame else ""
    usual = f"that in params, or else {frame or 'that of the first odometry'}"
    own = (
        ("certificate", str(CONFIG / f"{example}.certificate.yaml"), "A file from `sbc synth`"),
        ("odom", "odom", "The topic of the base's Odometry"),
        ("in", "cmd_vel_in", "The topic of the velocities to filter"),
        ("out", "cmd_vel", "The topic that the base follows"),
        ("stamped", "false", "true speaks TwistStamped in place of Twist; in or out, on that side"),
        ("frame", "", f"The frame of the problem's positions; empty takes {usual}"),
        ("simulate", "false", "true also starts the model as a base" + physics),
    )
    return [*_declare(*own, *_NODE_ARGUMENTS, _SIM_TIME), OpaqueFunction(function=start)]


def _stamped(file: Path, choice: str) -> dict[str, Any]:
    """Return those of the file's parameters that the argument `stamped` asks for."""
    if choice.lower() not in _STAMPED:
        raise ValueError(f"stamped:={choice} is not one of {', '.join(_STAMPED)}.")
    parameters = yaml.safe_load(file.read_bytes())["/**"]["ros__parameters"]
    return {name: parameters[name] for name in _STAMPED[choice.lower()]}


def _declare(*arguments: tuple[str, str, str]) -> list[Any]:
    return [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, default, description in arguments
    ]


def _given(context: Any, *names: str) -> dict[str, Any]:
    """Return those of the launch arguments that are not empty, each in its type."""
    values = {}
    for name in names:
        text, kind = context.launch_configurations.get(name, ""), _TYPES.get(name)
        try:
            if text:
                values[name] = kind(text) if kind else {"true": True, "false": False}[text.lower()]
        except (KeyError, ValueError):
            wanted = {int: "a whole number", float: "a number"}.get(kind or bool, "true or false")
            raise ValueError(f"{name}:={text} is not {wanted}.") from None
    return values


def _file(context: Any, argument: str) -> Path:
    path = Path(context.launch_configurations[argument]).expanduser().absolute()
    if not path.is_file():
        raise ValueError(f"{argument}:={path} names no file.")
    return path


def _controller(
    context: Any, base: Sequence[Any], topics: Mapping[str, str] | None = None, **fixed: Any
) -> Any:
    last = {**_given(context, "horizon", "publish_private"), **fixed}
    return _node(context, "controller", [{"horizon": LOOK_AHEAD}, *base], last, topics)


def _node(
    context: Any,
    executable: str,
    base: Sequence[Any],
    last: Mapping[str, Any],
    topics: Mapping[str, str] | None = None,
) -> Any:
    """Return a node whose end ends the launch. Parameters rank ``base``, `params`, ``last``."""
    own = [_file(context, "params")] if context.launch_configurations["params"] else []
    typed = {
        name: ParameterValue(value, value_type=type(value))  # or `log:=1` would become a number
        for name, value in {**_given(context, "use_sim_time"), **last}.items()
    }

    def on_exit(event: Any, context: Any) -> Any:
        if event.returncode and not context.is_shutdown:
            # Only an exception makes `ros2 launch` exit with a failure.
            raise RuntimeError(f"the {executable} failed; its own message is above")
        return None if context.is_shutdown else Shutdown(reason=f"the {executable} has finished")

    return Node(
        package="sbc_ros",
        executable=executable,
        namespace=context.launch_configurations["namespace"] or None,
        parameters=[*filter(None, [*base, *own, typed])],
        remappings=list((topics or {}).items()),
        output="screen",
        on_exit=on_exit,
    )


def _rviz(context: Any, configuration: Path) -> Any:
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=context.launch_configurations["namespace"] or None,
        arguments=["-d", str(configuration)],
    )
