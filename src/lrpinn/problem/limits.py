"""How large a problem may be. Each limit lies well above real use."""

FILE_BYTES = 256_000
EXPRESSION_CHARACTERS = 20_000
NESTING = 50
DERIVATIVE_ORDER = 8
NODES = 20_000  # operations in one expression, with constants and diff() written out
TOTAL_NODES = 200_000  # the same, summed over a problem
COORDINATES = 8
PARAMETERS = 32
FIELDS = 32
CONSTANTS = 1_000
TERMS = 256  # equations and conditions together
MU = 1_000_000
