"""What the launch files share. Each function returns the actions of one launch description."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from sbc_ros.certificate.file import load_certificate
from sbc_ros.errors import InputError
from sbc_ros.nodes.lockstep import LOOK_AHEAD, controller_settings
from sbc_ros.simulation.scenario import read_scenario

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
_TYPES = {"horizon": int, "steps": int, "real_time_factor": float, "log": str}


def controller_alone() -> list[Any]:
    """Start the controller for any certificate."""

    def start(context: Any) -> list[Any]:
        return [_controller(context, [_file(context, "certificate")])]

    certificate = DeclareLaunchArgument("certificate", description="A file from `sbc synth`")
    return [certificate, *_declare(*_NODE_ARGUMENTS, _SIM_TIME), OpaqueFunction(function=start)]


def simulation(config: Path, example: str) -> list[Any]:
    """Start the controller and the simulated plant, which plays a scenario."""

    def start(context: Any) -> list[Any]:
        certificate, scenario = _file(context, "certificate"), _file(context, "scenario")
        problem = load_certificate(certificate, verify=False).problem
        run = _given(context, "steps", "log", "real_time_factor")
        paired = controller_settings(read_scenario(scenario, problem), run["real_time_factor"])
        private = {"publish_private": True} if "log" in run else {}
        private |= _given(context, "publish_private")
        played = {"scenario": str(scenario), "follow_shadow": any(private.values()), **run}
        actions = [
            _controller(context, [certificate, paired], None, **private),
            _node(context, "plant", [certificate], played),
        ]
        if _given(context, "rviz").get("rviz"):
            actions.append(_rviz(context, config / f"{example}.rviz"))
        return actions

    own = [
        ("certificate", str(config / f"{example}.certificate.yaml"), "A file from `sbc synth`"),
        ("scenario", str(config / f"{example}.scenario.yaml"), "The scenario to play"),
    ]
    if (config / f"{example}.rviz").is_file():
        own.append(("rviz", "false", "true opens RViz. Give publish_private:=true with it"))
    return [*_declare(*_RUN_ARGUMENTS, *_NODE_ARGUMENTS, *own), OpaqueFunction(function=start)]


def velocity_filter(config: Path, example: str) -> list[Any]:
    """Start the controller between a source of velocities and a base, which may be simulated."""

    def start(context: Any) -> list[Any]:
        shared: list[Any] = [_file(context, "certificate"), config / f"{example}.params.yaml"]
        switches = _given(context, "stamped", "simulate")
        if switches["stamped"]:
            shared.append(config / "twist_stamped.params.yaml")
        topics = {
            role: context.launch_configurations[argument]
            for role, argument in (("state", "odom"), ("nominal_command", "in"), ("command", "out"))
        }
        if not switches["simulate"]:
            return [_controller(context, shared, topics)]
        return [
            _controller(context, [*shared, {"trigger": "state", "state_timeout": 0.0}], topics),
            _node(context, "plant", shared, {"play_requests": False}, topics),
        ]

    own = (
        ("certificate", str(config / f"{example}.certificate.yaml"), "A file from `sbc synth`"),
        ("odom", "odom", "The topic of the base's Odometry"),
        ("in", "cmd_vel_in", "The topic of the velocities to filter"),
        ("out", "cmd_vel", "The topic that the base follows"),
        ("stamped", "false", "true speaks TwistStamped in place of Twist"),
        ("simulate", "false", "true also starts a simulated base"),
    )
    return [*_declare(*own, *_NODE_ARGUMENTS, _SIM_TIME), OpaqueFunction(function=start)]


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
            raise InputError(f"{name}:={text} is not {wanted}.") from None
    return values


def _file(context: Any, argument: str) -> Path:
    path = Path(context.launch_configurations[argument]).expanduser().absolute()
    if not path.is_file():
        raise InputError(f"{argument}:={path} names no file.")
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
        parameters=[*base, *own, *([typed] if typed else [])],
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
