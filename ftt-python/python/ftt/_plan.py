"""An order of contraction, to look at and to use again."""

from dataclasses import dataclass, field
from typing import Any

from ._einsum import einsum
from ._operands import operands_of, pack
from ._promotion import common_type
from ._results import storage_for
from ._scalars import Semiring, scalar_for
from ._subscripts import Optimize, Output, expression_for, split_call


@dataclass(frozen=True, eq=False)
class Plan:
    """What `ftt.plan` returns. Print it for its steps, or call it with operands and further arguments of `einsum`.

    Attributes:
        subscripts: With the output written out.
        path: The steps, as opt_einsum and `optimize` take them.
        products: An estimate of the number of scalar products.
        memory: An estimate of the most bytes in use at once.
    """

    __module__ = "ftt"

    subscripts: str
    path: list[tuple[int, ...]]
    products: float
    memory: float
    _text: str = field(repr=False)
    _settings: dict[str, Any] = field(repr=False)

    def __call__(self, *operands: Any, **settings: Any) -> Any:
        """`einsum` in this order, on operands of any shapes. Nothing else is kept between calls."""
        settings = {"optimize": self.path, **self._settings, **settings}
        return einsum(self.subscripts, *operands, **settings)

    def __str__(self) -> str:
        return self._text


def plan(
    *operands: Any,
    optimize: Optimize = False,
    output: Output | None = None,
    semiring: Semiring | None = None,
    memory_limit: float | None = None,
) -> Plan:
    """Finds the order that `einsum` would take with these arguments, and contracts nothing."""
    subscripts, sources = split_call(operands)
    tensors = operands_of(sources)
    expression = expression_for(subscripts, optimize, output or storage_for(tensors), memory_limit)
    scalar = scalar_for(common_type(tensors), semiring)
    text, path, products, memory = expression.plan(pack(tensors, scalar), scalar.name)
    settings = {"output": output, "semiring": semiring, "memory_limit": memory_limit}
    return Plan(str(expression), [tuple(step) for step in path], products, memory, text, settings)
