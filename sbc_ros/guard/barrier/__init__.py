"""The guard's rule for a set given by global barriers."""
