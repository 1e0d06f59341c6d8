"""The desk side of sbc_ros: problem files, synthesis, logs, audit, report and the `sbc` command."""
