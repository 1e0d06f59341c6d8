"""The limits that keep reading any problem file under a second. docs/problem-file.md lists them."""

from typing import NamedTuple


class FileSize(NamedTuple):
    """``values`` counts keys, scalars, lists and mappings."""

    bytes: int
    values: int


PROBLEM = FileSize(128 * 1024, 5000)
SCENARIO = FileSize(1024 * 1024, 100_000)
# The values that all aliases of a file stand for together. A value counts once more for each
# LONG_VALUE characters.
ALIASED_VALUES = 2000
LONG_VALUE = 64
NESTING = 16
NAME = 100

# States, inputs and disturbances together.
VARIABLES = 64
INPUT_DELAY = 100

PARENTHESES = 40
FUNCTION_DEPTH = 6
DEGREE = 12
TERMS = 2000
# Numbers lie between 10^-MAGNITUDE and 10^MAGNITUDE, so products of a few still fit a double.
MAGNITUDE = 100
# The decimal digits of an exact coefficient's numerator or denominator.
DIGITS = 400
# The arithmetic that all expressions of a file may take together, in products of two short terms.
WORK = 600_000
