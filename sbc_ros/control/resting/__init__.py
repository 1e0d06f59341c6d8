"""Planners for sets that are placed at resting places. They only propose."""
