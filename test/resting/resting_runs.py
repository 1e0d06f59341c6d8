"""Many runs of a true plant at once under a resting policy, integrated apart from the product."""

from collections import deque

import numpy as np


class Runs:
    """Disturbances and errors sit at corners of their boxes, and jump at each run's own rate."""

    def __init__(self, problem, equations, states, seed=0):
        self.problem, self.equations, self.states = problem, equations, states
        self.random = np.random.default_rng(seed)
        self.restless = self.random.choice([0, 0.003, 0.03, 0.5], (len(states), 1))
        self.sides = self.random.choice([-1, 1], (len(states), len(problem.disturbances)))
        self.errors = self.random.choice([-1, 1], states.shape)
        self.forget()

    def forget(self):
        self.low, self.high = self.states.copy(), self.states.copy()

    def measure(self):
        self.errors = self._jumped(self.errors)
        measured = self.states + self.errors * np.array(self.problem.measurement_error, float)
        for index in self.problem.angles:
            measured[:, index] = np.angle(np.exp(1j * measured[:, index]))
        return measured

    def tick(self, commands, substeps=8):
        """``way`` gets the states after each substep."""
        self.way = []
        box, h = self.problem.disturbance_box, self.problem.dt / substeps
        for _ in range(substeps if self.problem.continuous else 1):
            self.sides = self._jumped(self.sides)
            held = [*commands.T, *(box.centre + box.radius * self.sides).T]

            def f(x, held=held):
                return np.column_stack(self.equations(*x.T, *held))

            x, a = self.states, f(self.states)
            if self.problem.continuous:
                b = f(x + h / 2 * a)
                c = f(x + h / 2 * b)
                a = x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c))
            self.states = a
            self.way.append(a)
            self.low, self.high = np.minimum(self.low, a), np.maximum(self.high, a)

    def follow(self, placer, anchor, flight, ticks, first=None):
        """Yield before each tick. ``first`` is the first measurement, if one was taken."""
        flight = deque(flight)
        for _ in range(ticks):
            yield
            measured, first = self.measure() if first is None else first, None
            self.command = placer.command(measured, flight, anchor)
            offset = measured - anchor
            for index in self.problem.angles:
                offset[:, index] = np.angle(np.exp(1j * offset[:, index]))
            self.uncut = placer.rest_input + offset @ placer.state_gain.T
            for gain, sent in zip(placer.flight_gain, flight, strict=True):
                self.uncut += (sent - placer.rest_input) @ gain.T
            flight.append(self.command)
            self.tick(flight.popleft())

    def _jumped(self, signs):
        return np.where(self.random.random(signs.shape) < self.restless, -signs, signs)
