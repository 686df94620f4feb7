"""Axes by number, as NumPy's functions take them."""

import operator
from collections.abc import Iterable
from typing import Any, TypeGuard

from ._subscripts import letters


def is_several(numbers: object) -> TypeGuard[Iterable[Any]]:
    """An array with no axes passes for iterable, but is one number."""
    return isinstance(numbers, Iterable) and getattr(numbers, "ndim", 1) != 0


def axes_of(axes: int | Iterable[int], rank: int) -> list[int]:
    """Distinct axes, of which negative ones count from the end."""
    listed: Iterable[Any] = axes if is_several(axes) else [axes]
    given = [operator.index(axis) for axis in listed]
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
