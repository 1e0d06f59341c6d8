"""The released path of `sbc_offline.audit.verdict`."""

from sbc_offline.audit.verdict import audit

__all__ = ["audit"]
