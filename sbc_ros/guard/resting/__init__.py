"""The guard's rule for sets that are placed at resting places."""
