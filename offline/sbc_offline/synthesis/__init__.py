"""From a problem to a proved certificate."""
