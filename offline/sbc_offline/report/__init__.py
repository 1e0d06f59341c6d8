"""The report: one self-contained HTML page about a certificate and, if given, a run."""
