"""A fast einsum for sparse and dense tensors. It takes NumPy, SciPy and pydata/sparse arrays, and its own."""

from ._core import __version__, get_num_threads, set_num_threads
from ._einsum import einsum, tensordot, transpose
from ._files import read, write
from ._gradients import einsum_vjp
from ._models import Cp, Tucker, cp_als, tucker
from ._plan import Plan, plan
from ._tensor import SparseTensor

__all__ = [
    "Cp",
    "Plan",
    "SparseTensor",
    "Tucker",
    "__version__",
    "cp_als",
    "einsum",
    "einsum_vjp",
    "get_num_threads",
    "plan",
    "read",
    "set_num_threads",
    "tensordot",
    "transpose",
    "tucker",
    "write",
]
