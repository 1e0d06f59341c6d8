"""Looking at certificates and runs: plots, the audit and the report."""
