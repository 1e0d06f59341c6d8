"""The guard: it alone says whether a command is certified, and which guarantees hold."""
