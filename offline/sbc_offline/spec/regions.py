"""The regions and sets of a problem file."""

import math
import re
from dataclasses import dataclass

from sbc_offline.spec import values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.expression import Scope
from sbc_ros.model.sets import Box, Interval, Region

_NO_LOW = re.compile(r"[-−]\s*(\.?inf|infinity|∞)", re.IGNORECASE)
_NO_HIGH = re.compile(r"\+?\s*(\.?inf|infinity|∞)", re.IGNORECASE)
# The operations on terms that one file may spend on finding that regions are empty.
_SEARCH_WORK = 30_000


@dataclass
class RegionReader:
    """Reads regions in the variables of ``scope``, whose ranges are ``box``."""

    scope: Scope
    box: Box
    _work: int = 0

    def union(self, entry: Entry | None) -> tuple[Region, ...]:
        return () if entry is None else tuple(self.region(item) for item in entry.items())

    def initial(self, entry: Entry) -> tuple[Region, ...]:
        """Read a set whose regions each lie within the ranges and hold a point."""
        if not entry.items():
            raise entry.wrong_shape("at least one region")
        regions = self.union(entry)
        for item, region in zip(entry.items(), regions, strict=True):
            for name, bound, outer in self._bounds(region):
                if bound[0] < outer[0] or bound[1] > outer[1]:
                    raise item.mapping("a region")[name].error(
                        f"{values.show(bound)} sticks out of the state's range "
                        f"{values.show(outer)}. Narrow this, or widen the range under `states`."
                    )
            self.require_point(item, region)
        return regions

    def secret(self, entry: Entry | None) -> tuple[Region, ...]:
        """Read a set whose regions each hold a point, since an empty secret hides nothing."""
        regions = self.union(entry)
        for item, region in zip(entry.items() if entry else (), regions, strict=True):
            self.require_point(item, region)
        return regions

    def safe(self, entry: Entry | None) -> Region:
        if entry is None:
            return Region((None,) * len(self.box))
        if len(entry.items()) > 1:
            raise entry.error(
                "this is one region, not a union. Give its outline here and list the parts to "
                "avoid under `unsafe`."
            )
        region = self.region(entry.items()[0])
        self.require_point(entry, region)
        for name, bound, outer in self._bounds(region):
            if max(bound[0], outer[0]) == min(bound[1], outer[1]):
                raise entry.error(f"only one value of {name} is safe. Give it an interval.")
        return region

    def region(self, entry: Entry) -> Region:
        names = self.scope.variables
        expected = f"a region such as {{{names[0]}: [0, 1]}} or {{where: [{names[0]}^2 <= 1]}}"
        entries = dict(entry.among([*names, "where"], "state", expected))
        where = entries.get("where")
        if where is not None and ("where" not in names or _compares(where)):
            del entries["where"]
        else:
            where = None
        bounds = tuple(
            self._interval(entries[name], outer) if name in entries else None
            for name, outer in zip(names, self.box.intervals, strict=True)
        )
        return Region(
            bounds,
            () if where is None or where.is_blank else values.inequalities(where, self.scope),
        )

    def require_point(self, entry: Entry, region: Region) -> None:
        """Refuse a region that is shown to have no point within the ranges."""
        for name, bound, outer in self._bounds(region):
            if bound[0] > outer[1] or bound[1] < outer[0]:
                raise entry.error(
                    f"{name} in {values.show(bound)} lies outside that state's range "
                    f"{values.show(outer)}. Check the units, or widen the range under `states`."
                )
        if region.where and self._is_shown_empty(region):
            raise entry.error("no point within the bounds meets these inequalities. Check them.")

    def _bounds(self, region: Region) -> list[tuple[str, Interval, Interval]]:
        rows = zip(self.scope.variables, region.bounds, self.box.intervals, strict=True)
        return [(name, bound, outer) for name, bound, outer in rows if bound is not None]

    def _interval(self, entry: Entry, outer: Interval) -> Interval:
        """Read a number or an interval, in which an infinite end is the end of ``outer``."""
        if isinstance(entry.value, str):
            return (values.double(entry, self.scope),) * 2
        ends = entry.items()
        if len(ends) == 2:
            no_low, no_high = (
                _NO_LOW.fullmatch(ends[0].written),
                _NO_HIGH.fullmatch(ends[1].written),
            )
            if no_low or no_high:
                low = outer[0] if no_low else values.double(ends[0], self.scope)
                high = outer[1] if no_high else values.double(ends[1], self.scope)
                return (min(low, high), high) if no_low else (low, max(low, high))
        return values.interval(entry, self.scope)

    def _is_shown_empty(self, region: Region) -> bool:
        """Bisect until each box fails an inequality throughout. Running out of work says no."""
        cost = sum(
            (len(self.box) + 10) * math.prod(power + 1 for power in exponents)
            for polynomial in region.where
            for exponents in polynomial.terms()
        )
        used = [i for i in range(len(self.box)) if any(p.degree([i]) for p in region.where)]
        boxes = [(region.box(self.box), 0)]
        for box, depth in boxes:
            self._work += cost
            if self._work > _SEARCH_WORK:
                return False
            if any(box.range_of(polynomial)[1] < 0 for polynomial in region.where):
                continue
            centre = [(low + high) / 2 for low, high in box.intervals]
            if all(polynomial.at(centre) >= 0 for polynomial in region.where):
                return False
            index = used[depth % len(used)]
            for end in box.intervals[index]:
                boxes.append((box.with_interval(index, *sorted((end, centre[index]))), depth + 1))
        return True


def _compares(entry: Entry) -> bool:
    """Tell inequalities from the interval of a state that is itself called `where`."""
    return re.search("[<>=≤≥⩽⩾≦≧]", entry.written) is not None
