"""Readers of logged runs: tables and ROS bags."""
