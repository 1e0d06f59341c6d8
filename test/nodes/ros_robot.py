"""The test's side of a controller that runs in another process. Every wait is on a condition."""

import secrets
import time

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import GetParameters, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from sbc_offline import examples
from sbc_ros.certificate.file import load_certificate
from sbc_ros.nodes.spawn import spawn

OK, WARN, ERROR = 0, 1, 2
PATIENCE = 60
# With these, nothing depends on how fast the test runs.
TIMELESS = {"state_timeout": 0, "nominal_timeout": 0, "rate_tolerance": 0}


class Robot:
    """Plays the sensors, the operator and the plant. ``types`` names other message types."""

    def __init__(
        self,
        context,
        stack,
        folder,
        example,
        settings=None,
        *,
        types=None,
        files=(),
        listen=None,
        clock=True,
    ):
        self._starts_clock = clock
        self.certificate = load_certificate(examples.certificate_path(example), verify=False)
        self.problem = self.certificate.problem
        self.namespace = f"/robot_{secrets.token_hex(4)}"
        self.node = Node("test", context=context, namespace=self.namespace)
        stack.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        stack.callback(self._executor.shutdown)
        self.commands, self.reports, self.time = [], [], 0.0
        self.heard = {topic: [] for topic in listen or {}}
        self._connect(types or {}, listen or {})
        self._log = folder / f"{self.namespace[1:]}.log"
        self._settings = {"diagnostics_period": 0.3, **(settings or {})}
        arguments = ["-r", f"__ns:={self.namespace}", "-r", "/clock:=clock"]
        arguments += ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static"]
        for file in (examples.certificate_path(example), *files):
            arguments += ["--params-file", str(file)]
        with open(self._log, "w") as output:
            child = spawn("controller", arguments, self._settings, stdout=output)
            self.process = stack.enter_context(child)
        self.wait(lambda: self.reports, "first report")
        if self._settings.get("autostart", True):
            self.wait_for_connection()

    def _connect(self, types, listen):
        """Discovery keeps its order, so `state` and /diagnostics vouch for all before them."""
        kinds = {"clock": Clock, "hold": Bool, **types}
        self._publishers = {
            name: self.node.create_publisher(kinds.get(name, Float64MultiArray), name, 10)
            for name in ("clock", "hold", "setpoint", "nominal_command", "extra_state", "state")
        }
        kind = kinds.get("command", Float64MultiArray)
        self._listener = self.node.create_subscription(kind, "command", self.commands.append, 100)
        for topic, (kind, qos) in listen.items():
            self.node.create_subscription(kind, topic, self.heard[topic].append, qos)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 100)

    def _on_report(self, message):
        if message.status[0].hardware_id == f"{self.namespace}/sbc_controller":
            self.reports.append(message)

    def wait_for_connection(self):
        self.wait(lambda: self.values("inputs").get("state publishers") == "1", "discovery")
        self.wait(self._publishers["state"].get_subscription_count, "the state's subscriber")
        self.wait(self._listener.get_publisher_count, "the command's publisher")
        if self._settings.get("use_sim_time") and self._starts_clock:
            self.set_clock(100.0)

    @property
    def log(self):
        return self._log.read_text()

    def wait(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            failed = self.process.poll()
            assert time.monotonic() < deadline and not failed, f"no {what}:\n{self.log}"
            self._executor.spin_once(timeout_sec=0.02)

    def status(self, part):
        return next(s for s in self.reports[-1].status if s.name.endswith(f"controller: {part}"))

    def values(self, part):
        return {pair.key: pair.value for pair in self.status(part).values}

    def expect(self, part, level, text=""):
        """Wait for a report, from now on, with this level and with ``text`` in its message."""
        seen = len(self.reports)

        def matches():
            status = self.status(part)
            fresh = len(self.reports) > seen
            return fresh and status.level == bytes([level]) and text in status.message

        self.wait(matches, f"{part} at level {level} with {text!r}")

    def expect_count(self, part, key, count):
        self.wait(lambda: self.values(part)[key] == str(count), f"{count} {key}")

    def publish(self, topic, content):
        if isinstance(content, list | tuple | np.ndarray):
            content = Float64MultiArray(data=[float(value) for value in content])
        self._publishers[topic].publish(content)

    def withdraw(self, topic):
        if topic == "command":
            self.node.destroy_subscription(self._listener)
        else:
            self.node.destroy_publisher(self._publishers.pop(topic))

    def await_command(self, cause):
        """Do ``cause``, and return the next command."""
        count = len(self.commands)
        cause()
        self.wait(lambda: len(self.commands) > count, "command")
        command = self.commands[count]
        return np.array(command.data) if isinstance(command, Float64MultiArray) else command

    def tick(self, state):
        return self.await_command(lambda: self.publish("state", state))

    def drive(self, state, ticks):
        """Be the nominal plant for so many ticks, and return the states, the last one unsent."""
        states = [np.array(state, dtype=float)]
        for _ in range(ticks):
            states.append(self.problem.step(states[-1], self.tick(states[-1])))
        return np.array(states)

    def set_clock(self, seconds):
        """Set simulated time, and wait until a report shows that the controller has it."""
        self.time, stamp = seconds, Time(nanoseconds=round(seconds * 1e9)).to_msg()

        def has_arrived():
            self._publishers["clock"].publish(Clock(clock=stamp))
            time.sleep(0.005)
            return self.reports[-1].header.stamp == stamp

        self.wait(has_arrived, "clock")

    def pass_ticks(self, ticks):
        """Let simulated time pass in steps of at most half a tick."""
        steps = int(np.ceil(2 * ticks))
        for _ in range(steps):
            self.set_clock(self.time + ticks * self.problem.dt / steps)

    def call(self, kind, service, **fields):
        client = self.node.create_client(kind, f"sbc_controller/{service}")
        self.wait(client.service_is_ready, service)
        self._settle()  # the reply is dropped unless the server has found this client too
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done, f"reply from {service}")
        self.node.destroy_client(client)
        return future.result()

    def _settle(self):
        seen = len(self.reports)
        self.wait(lambda: len(self.reports) > seen, "report")

    def reset(self):
        return self.call(Trigger, "reset").success

    def hold(self, held):
        return self.call(SetBool, "hold", data=held).success

    def transition(self, label):
        transition = type(ChangeState.Request().transition)(label=label)
        return self.call(ChangeState, "change_state", transition=transition).success

    def set_parameter(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "set_parameters", parameters=parameters).results[0]

    def get_parameter(self, name):
        reply = self.call(GetParameters, "get_parameters", names=[name])
        return parameter_value_to_python(reply.values[0])
