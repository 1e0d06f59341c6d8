"""The limits that keep reading any problem file under a second. docs/problem-file.md lists them."""

FILE_BYTES = 128 * 1024
# Scalars, lists and mappings in a file, counting each alias at its full size.
VALUES = 5000
ALIASES = 100
NESTING = 16

# States, inputs and disturbances together.
VARIABLES = 64
INPUT_DELAY = 100

PARENTHESES = 40
DEGREE = 12
TERMS = 2000
# Numbers lie between 10^-MAGNITUDE and 10^MAGNITUDE, so products of a few still fit a double.
MAGNITUDE = 100
# The decimal digits of an exact coefficient's numerator or denominator.
DIGITS = 400
# The arithmetic that all expressions of a file may take together, in products of two short terms.
WORK = 600_000
