"""NumPy's `order`: how a dense result lies in memory."""

from collections.abc import Sequence

from ._core import Expression
from ._operands import Operand
from ._subscripts import without_ellipsis


def _like_operands(output: str, terms: Sequence[str], operands: Sequence[Operand]) -> str:
    """The labels by falling stride, as far as the operands agree."""
    strides = [
        {
            label: abs(stride)
            for label, stride, extent in zip(term, operand.values.strides, operand.shape, strict=True)
            if stride and extent > 1
        }
        for term, operand in zip(terms, operands, strict=True)
    ]
    ordered: list[str] = []
    for label in reversed(output):
        place = 0
        for after, other in enumerate(ordered, 1):
            votes = [own[label] < own[other] for own in strides if label in own and other in own]
            if not all(votes):
                break
            place = after if votes else place
        ordered.insert(place, label)
    return "".join(ordered)


def laid_out(expression: Expression, operands: Sequence[Operand], order: str) -> tuple[str, list[int]] | None:
    """Subscripts whose row-major result has this order once it is transposed so. None if row-major will do."""
    dense = [operand.values.flags for operand in operands if operand.format == "dense"]
    all_dense = len(dense) == len(operands)
    if order == "A":
        order = "F" if all_dense and all(flags.f_contiguous for flags in dense) else "C"
    if order == "C" or (order == "K" and (not all_dense or all(flags.c_contiguous for flags in dense))):
        return None
    if (labels := without_ellipsis(expression, [len(operand.shape) for operand in operands])) is None:
        return None
    terms, output = labels
    stored = output[::-1] if order == "F" else _like_operands(output, terms, operands)
    return None if stored == output else (f"{','.join(terms)}->{stored}", [stored.index(label) for label in output])
