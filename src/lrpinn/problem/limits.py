"""How large a problem may be. Each limit lies well above real use."""

FILE_BYTES = 256_000
COORDINATES = 8
PARAMETERS = 32
FIELDS = 32
CONSTANTS = 1_000
SHAPES = 200
VERTICES = 200  # of all polygons together
OUTPUTS = 100
TERMS = 256  # equations and conditions together
MU = 1_000_000
