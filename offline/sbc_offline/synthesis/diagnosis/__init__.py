"""The diagnosis: why there is no certificate, and what to change."""
