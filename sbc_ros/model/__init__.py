"""Polynomials, sets and the problem: what every other part speaks about."""
