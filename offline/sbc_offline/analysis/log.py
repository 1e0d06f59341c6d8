"""The released path of `sbc_offline.logs.read`."""

from sbc_offline.logs.read import read_log

__all__ = ["read_log"]
