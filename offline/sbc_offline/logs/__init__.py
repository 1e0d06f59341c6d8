"""Readers of logged runs: CSV files and ROS 2 bags."""
