"""How large an expression may be. Each limit lies well above real use."""

EXPRESSION_CHARACTERS = 20_000
NESTING = 50
DERIVATIVE_ORDER = 8
NODES = 20_000  # operations in one expression, with constants and diff() written out
TOTAL_NODES = 200_000  # the same, summed over a problem
