"""The expansion: mending a first set until it is proved, then growing it."""
