"""NumPy's two call forms and its `optimize`, as the engine's expressions."""

import operator
import string
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, Literal

from ._core import Expression

Output = Literal["dense", "sparse"]
Optimize = bool | str | Sequence[Any] | None
Path = tuple[tuple[int, ...], ...]

_LETTERS = string.ascii_uppercase + string.ascii_lowercase


class PathError(ValueError, RuntimeError):
    """A path that does not contract the operands. NumPy raises `RuntimeError`."""


def letters(count: int, but: str = "") -> str:
    """So many labels, for any number of axes."""
    pool = _LETTERS[26:] + _LETTERS[:26] + "".join(chr(0x4E00 + number) for number in range(max(count + len(but) - len(_LETTERS), 0)))
    return "".join(letter for letter in pool if letter not in but)[:count]


def _term(sublist: Iterable[Any]) -> str:
    def label(item: Any) -> str:
        if item is Ellipsis:
            return "..."
        if not 0 <= operator.index(item) < len(_LETTERS):
            raise ValueError(f"the subscript {item} is not in the range [0, {len(_LETTERS)}); a string takes any letters")
        return _LETTERS[item]

    if not isinstance(sublist, Iterable):
        raise TypeError(f"subscripts must be a string, or a list after each operand, not {type(sublist).__name__}")
    return "".join(map(label, sublist))


def split_call(arguments: Sequence[Any]) -> tuple[str, Sequence[Any]]:
    """The subscripts and the operands."""
    if len(arguments) < 2:
        raise ValueError("einsum takes subscripts and at least one operand")
    if isinstance(arguments[0], str):
        return arguments[0], arguments[1:]
    if isinstance(arguments[0], bytes):
        return arguments[0].decode(), arguments[1:]
    output = "->" + _term(arguments[-1]) if len(arguments) % 2 else ""
    return ",".join(map(_term, arguments[1::2])) + output, arguments[:-1:2]


def _search(optimize: Optimize) -> tuple[bool, Path | None]:
    """Whether to search thoroughly, or the path to take."""
    if optimize is None or isinstance(optimize, bool):
        return False, None
    if isinstance(optimize, str):
        if optimize not in ("auto", "greedy", "optimal"):
            raise ValueError(f"optimize must be a Boolean, 'auto', 'greedy', 'optimal' or a path, not {optimize!r}")
        return optimize == "optimal", None
    steps: list[Any] = list(optimize)
    if steps and isinstance(steps[0], str) and (name := steps.pop(0)) != "einsum_path":
        # NumPy's pair of a search and a size. The size only guides that search.
        return _search(name)
    path = tuple(tuple(map(operator.index, step)) for step in steps)
    if any(place < 0 for step in path for place in step):
        raise PathError(f"the path {list(path)} has a negative position")
    return False, path


def _check_path(path: Path, count: int) -> None:
    for step in path:
        if not step or len(set(step)) < len(step) or max(step) >= count:
            raise PathError(f"the path's step {step} does not name distinct ones of the {count} tensors that are left")
        count -= len(step) - 1
    if count > 1:
        raise PathError(f"the path leaves {count} tensors, not one")


@lru_cache(maxsize=1024)
def parsed(
    subscripts: str, is_dense: bool | None = None, is_thorough: bool = False, path: Path | None = None, memory_limit: int | None = None
) -> Expression:
    expression = Expression(subscripts, is_dense, is_thorough, path, memory_limit)
    inputs, output = str(expression).split("->")
    for label in output.replace(".", ""):
        if output.count(label) > 1:
            raise ValueError(f"the output has the label '{label}' more than once")
    if path is not None:
        _check_path(path, inputs.count(",") + 1)
    return expression


def expression_for(
    subscripts: str, optimize: Optimize = False, output: Output | None = None, memory_limit: float | None = None
) -> Expression:
    if optimize is False and output is None and memory_limit is None:
        return parsed(subscripts)
    if output not in (None, "dense", "sparse"):
        raise ValueError(f"output must be 'dense' or 'sparse', not {output!r}")
    if memory_limit is not None and (isinstance(memory_limit, str) or not memory_limit >= 0):
        raise ValueError(f"memory_limit must be a number of bytes, not {memory_limit!r}")
    limit = None if memory_limit is None else int(min(memory_limit, 2**63))
    return parsed(subscripts, output and output == "dense", *_search(optimize), limit)


def without_ellipsis(expression: Expression, ranks: Sequence[int]) -> tuple[list[str], str] | None:
    """A label for each axis of the operands and of the result, or None if the ranks do not fit."""
    notation = str(expression)
    inputs, output = notation.split("->")
    terms = inputs.split(",")
    hidden = [rank - len(term.replace(".", "")) for rank, term in zip(ranks, terms, strict=False)]
    if len(terms) != len(ranks) or any(
        count < 0 or (count and ("." not in term or "." not in output)) for count, term in zip(hidden, terms, strict=True)
    ):
        return None
    labels = letters(max(hidden), but=notation)
    terms = [term.replace("...", labels[len(labels) - count :]) for count, term in zip(hidden, terms, strict=True)]
    return terms, output.replace("...", labels)
