"""The regions and sets of a problem file."""

from dataclasses import dataclass

from sbc_offline.spec import values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope
from sbc_ros.model.sets import Box, Region


@dataclass(frozen=True)
class RegionReader:
    """Reads regions in the states of ``scope``, whose ranges are ``box``."""

    scope: Scope
    box: Box

    def region(self, entry: Entry) -> Region:
        states = self.scope.variables
        expected = f"one region, such as {{{states[0]}: [0, 1]}}"
        entries = dict(entry.among([*states, "where"], "state", expected))
        where = entries.pop("where", None)
        bounds = tuple(
            values.interval(entries[state], self.scope, or_number=True)
            if state in entries
            else None
            for state in states
        )
        if where is None or where.is_blank:
            return Region(bounds)
        return Region(bounds, values.inequalities(where, self.scope))

    def union(self, entry: Entry | None) -> tuple[Region, ...]:
        return () if entry is None else tuple(self.region(item) for item in entry.items())
