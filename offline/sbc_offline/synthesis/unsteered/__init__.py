"""Barriers for plants with states that no input steers, where no ellipsoid is invariant.

The policy is chosen first, by simulation, and may saturate. The barrier is then fitted to it.
"""
