"""Problems from sympy expressions, and formulas in a form that people can read."""

from sbc_offline.symbolic.building import build_problem, problem_text
from sbc_offline.symbolic.reading import to_sympy

__all__ = ["build_problem", "problem_text", "to_sympy"]
