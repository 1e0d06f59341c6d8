"""The audit: playing the intruder on a log."""
