"""The statements that a problem is made of."""

import dataclasses

from lrpinn.expressions.expression import Expression
from lrpinn.geometry.domain import Face


@dataclasses.dataclass(frozen=True)
class Term:
    """An equation, inside the box or on a face. Its residual is the left side minus the right."""

    label: str
    text: str
    residual: Expression = dataclasses.field(repr=False)
    face: Face | None = None
