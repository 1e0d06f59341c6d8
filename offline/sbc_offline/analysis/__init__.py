"""Released import paths. The code is in `sbc_offline.logs`, `.audit` and `.report`."""
