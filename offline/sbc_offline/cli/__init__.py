"""The `sbc` command: one module a subcommand."""
