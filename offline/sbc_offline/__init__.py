"""The desk side of sbc_ros: problem files, synthesis, analysis and the `sbc` command."""
