"""Pieces of the audit's statements."""

from sbc_ros.model.problem import Problem


def when(problem: Problem, tick: int) -> str:
    return f"tick {tick} ({tick * problem.dt:.6g} s)"


def counted(count: int, noun: str = "tick") -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
