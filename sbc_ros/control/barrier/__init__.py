"""Planners for a set given by global barriers. They only propose."""
