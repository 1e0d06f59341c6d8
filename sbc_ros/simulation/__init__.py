"""A plant to try a controller on: its model, scenarios, the closed loop, the log and its judge."""
