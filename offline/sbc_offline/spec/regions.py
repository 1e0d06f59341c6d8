"""The regions and sets of a problem file."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

from sbc_offline.spec import values
from sbc_offline.spec.document import Entry
from sbc_offline.spec.equations import require_periodic
from sbc_offline.spec.expression import Scope
from sbc_ros.model.formula import parts_of
from sbc_ros.model.functions import Undefined
from sbc_ros.model.polynomial import exact
from sbc_ros.model.sets import UNBOUNDED, Box, Interval, Region

# The working range of a state without an end reaches this many times its stated numbers' size.
_WORKING_REACH = 10
# The operations on terms that one file may spend on finding that regions are empty.
_SEARCH_WORK = 30_000


@dataclass
class RegionReader:
    """Reads regions in the variables of ``scope``, whose ranges are ``box``.

    ``angles`` are indices of variables.
    """

    scope: Scope
    box: Box
    angles: tuple[int, ...] = ()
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
            for name, ends in zip(
                self.scope.variables, region.box(self.box).intervals, strict=True
            ):
                if max(map(abs, ends)) >= UNBOUNDED:
                    raise item.error(
                        f"{name} has no bound, so say where it starts. Add `{name}: [low, high]`."
                    )
            self.require_point(item, region)
        return regions

    def secret(self, entry: Entry | None) -> tuple[Region, ...]:
        """Read a set whose regions each hold a point, since an empty secret hides nothing."""
        regions = self.union(entry)
        for item, region in zip(entry.items() if entry else (), regions, strict=True):
            self.require_point(item, region)
        return regions

    def safe(self, entry: Entry | None, assumed: Iterable[int] = ()) -> Region:
        """Read the safe region. An infinite end makes no requirement of an ``assumed`` range."""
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
        box = self.box
        for index in assumed:
            box = box.with_interval(index, -UNBOUNDED, UNBOUNDED)
        return region if box is self.box else replace(self, box=box).region(entry.items()[0])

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
            self._interval(entries[name], index) if name in entries else None
            for index, name in enumerate(names)
        )
        if where is None or where.is_blank:
            return Region(bounds, angles=self.angles)
        inequalities = values.inequalities(where, self.scope)
        require_periodic(where, inequalities, self.angles, names)
        return Region(bounds, inequalities, angles=self.angles)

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
        """Return the bounded variables that are no angles, each with its bounds and range."""
        rows = zip(self.scope.variables, region.bounds, self.box.intervals, strict=True)
        return [
            (name, bound, outer)
            for index, (name, bound, outer) in enumerate(rows)
            if bound is not None and index not in self.angles
        ]

    def _interval(self, entry: Entry, index: int) -> Interval | None:
        """Read a number or an interval, in which an infinite end is the end of the range."""
        if isinstance(entry.value, str):
            return (values.double(entry, self.scope),) * 2
        if index in self.angles:
            return self._arc(entry)
        (low, high), outer = values.open_interval(entry, self.scope), self.box.intervals[index]
        if low == -UNBOUNDED:
            high = outer[1] if high == UNBOUNDED else high
            return min(outer[0], high), high
        return (low, max(low, outer[1])) if high == UNBOUNDED else (low, high)

    def _arc(self, entry: Entry) -> Interval | None:
        """Read an angle's interval, which runs upward: [3, -3] is the short way through π."""
        if len(entry.items()) != 2:
            raise entry.wrong_shape("[low, high]")
        low, high = (values.double(end, self.scope) for end in entry.items())
        if low > high:
            if not low >= 0 >= high > low - math.tau:
                return values.interval(entry, self.scope)  # says that the bounds are reversed
            high = exact(float(high) + math.tau)
        return None if high - low >= math.tau - 1e-12 else (low, high)

    def _is_shown_empty(self, region: Region) -> bool:
        """Bisect until each box fails an inequality throughout. Running out of work says no."""
        cost = sum(
            (len(self.box) + 10) * math.prod(power + 1 for power in exponents)
            for polynomial in region.where
            for part in parts_of(polynomial).values()
            for exponents in part.terms()
        )
        used = [i for i in range(len(self.box)) if any(p.degree([i]) for p in region.where)]
        boxes = [(region.box(self.box), 0)]
        for box, depth in boxes:
            self._work += cost
            if self._work > _SEARCH_WORK:
                return False
            centre = [(low + high) / 2 for low, high in box.intervals]
            try:
                if any(box.range_of(formula)[1] < 0 for formula in region.where):
                    continue
                if all(Box.between(centre, centre).range_of(g)[1] >= 0 for g in region.where):
                    return False
            except Undefined:
                return False
            index = used[depth % len(used)]
            for end in box.intervals[index]:
                boxes.append((box.with_interval(index, *sorted((end, centre[index]))), depth + 1))
        return True


def working_range(ends: Interval, stated: Iterable[Fraction]) -> Interval:
    """Return a finite range for a state: its own ends, or far from all ``stated`` numbers."""
    numbers = [x for x in (*ends, *stated) if abs(x) < UNBOUNDED] or [Fraction(0)]
    reach = _WORKING_REACH * (max(numbers) - min(numbers) or max(abs(numbers[0]), Fraction(1)))
    low = exact(float(min(numbers) - reach)) if ends[0] <= -UNBOUNDED else ends[0]
    return low, exact(float(max(numbers) + reach)) if ends[1] >= UNBOUNDED else ends[1]


def _compares(entry: Entry) -> bool:
    """Tell inequalities from the interval of a state that is itself called `where`."""
    return re.search("[<>=≤≥⩽⩾≦≧]", entry.written) is not None
