"""How large a problem may be. Most limits lie well above real use."""

FILE_BYTES = 256_000
COORDINATES = 8
PARAMETERS = 128
FIELDS = 32
CONSTANTS = 1_000
SHAPES = 200
SPACE = 3  # coordinates, in a problem with shapes, materials or outputs
SWITCHES = 60  # tests in space that where() and an output's `in` use: each takes one bit
VERTICES = 400  # of all polygons whose vertices depend on parameters: each edge is a formula
EDGES, TRIANGLES, DRAWING_BYTES = 50_000, 500_000, 200_000_000  # of one drawing
OUTPUTS = 100
LIST = 100_000  # numbers in one list
UNKNOWNS = 16
MODES = 50
CONSTRAINTS = 32
TERMS = 256  # equations and conditions together
MU = 1_000_000
