"""The shipped examples: their problems, certificates and scenarios."""

from sbc_ros.examples import certificate_path, names, problem_path, scenario_path

__all__ = ["certificate_path", "names", "problem_path", "scenario_path"]
