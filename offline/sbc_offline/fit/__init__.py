"""Fitting a problem's delay, constants and disturbance bounds to a recording."""
