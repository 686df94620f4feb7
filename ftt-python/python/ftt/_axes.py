"""Axes by number, as NumPy's functions take them."""

import operator
from collections.abc import Iterable

from ._subscripts import letters


def axes_of(axes: int | Iterable[int], rank: int) -> list[int]:
    """Distinct axes, of which negative ones count from the end."""
    given = [operator.index(axis) for axis in (axes if isinstance(axes, Iterable) else [axes])]
    for axis in given:
        if not -rank <= axis < rank:
            raise ValueError(f"a tensor of rank {rank} has no axis {axis}")
    found = [axis % rank for axis in given]
    if len(set(found)) < len(found):
        raise ValueError(f"the axes {given} name one twice")
    return found


def permutation(axes: Iterable[int] | None, rank: int) -> str:
    """The subscripts of a transpose."""
    labels, order = letters(rank), range(rank)[::-1] if axes is None else axes_of(axes, rank)
    if len(order) != rank:
        raise ValueError(f"a tensor of rank {rank} cannot be transposed by {len(order)} axes")
    return f"{labels}->{''.join(labels[axis] for axis in order)}"
