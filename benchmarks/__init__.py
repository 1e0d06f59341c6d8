"""Measurements of sbc_ros and its peers. Run them with `python -m benchmarks`."""
