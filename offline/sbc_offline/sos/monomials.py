"""Sets of monomials, as the integer keys of `sbc_ros.model.polynomial`, and float polynomials."""

from collections.abc import Collection, Iterable
from itertools import combinations_with_replacement

from sbc_ros.model.polynomial import Polynomial, pack, unpack

Terms = dict[int, float]


def variable(index: int) -> int:
    return pack([0] * index + [1])


def factors(key: int, size: int) -> tuple[int, ...]:
    """Return a monomial's variables with repeats: (0, 0, 2) for t₀² t₂."""
    return tuple(index for index, power in enumerate(unpack(key, size)) for _ in range(power))


def up_to_degree(indices: Iterable[int], degree: int) -> list[int]:
    """Return all monomials in the variables with these indices, lowest degree first."""
    keys = [variable(index) for index in indices]
    return [
        sum(chosen)
        for count in range(degree + 1)
        for chosen in combinations_with_replacement(keys, count)
    ]


def with_divisors(keys: Iterable[int], size: int) -> set[int]:
    found = {0}
    pending = list(keys)
    while pending:
        key = pending.pop()
        if key not in found:
            found.add(key)
            pending += [key - variable(index) for index in set(factors(key, size))]
    return found


def half_basis(support: Collection[int], size: int) -> set[int]:
    """Return few monomials, closed under division, whose products in pairs cover ``support``."""
    odd = pack([1] * size)
    basis = with_divisors((key >> 1 for key in support if not key & odd), size)
    for key in sorted(support, reverse=True):
        if not any(key - part in basis for part in basis):
            keys = [variable(index) for index in factors(key, size)]
            basis |= with_divisors([sum(keys[::2]), sum(keys[1::2])], size)
    return basis


def to_terms(polynomial: Polynomial) -> Terms:
    return {key: value / polynomial.denominator for key, value in polynomial.numerators.items()}


def multiply(left: Terms, right: Terms) -> Terms:
    product: Terms = {}
    for a, x in left.items():
        for b, y in right.items():
            product[a + b] = product.get(a + b, 0.0) + x * y
    return product
