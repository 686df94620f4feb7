"""`einsum` for PyTorch's dense and sparse tensors on the CPU, with gradients."""

from typing import Any

import numpy as np
import torch

from ._core import Expression
from ._gradients import gradients
from ._operands import Indexed, Operand, pack, signed
from ._promotion import common_type
from ._scalars import Array, Scalar, scalar_for
from ._subscripts import Optimize, Output, expression_for, split_call

__all__ = ["einsum"]


def _takes_a_gradient(tensor: torch.Tensor) -> bool:
    return tensor.layout in (torch.strided, torch.sparse_coo) or (tensor.layout == torch.sparse_csr and tensor.ndim == 2)


def _array(tensor: torch.Tensor) -> Array:
    return tensor.numpy(force=True)


def _operand(tensor: torch.Tensor) -> Operand:
    if tensor.device.type != "cpu":
        raise TypeError(f"ftt runs on the CPU, but a tensor is on {tensor.device}")
    tensor = tensor.detach()
    if tensor.layout == torch.strided:
        return Operand(tensor, _array(tensor))
    if tensor.dense_dim():
        raise TypeError("a sparse tensor with dense axes is not supported")
    if tensor.layout == torch.sparse_csr and tensor.ndim == 2:
        return Indexed(
            tensor, "torch", "csr", tensor.shape, [_array(tensor.crow_indices()), _array(tensor.col_indices())], _array(tensor.values())
        )
    if tensor.layout == torch.sparse_csc and tensor.ndim == 2:
        return Indexed(
            tensor, "torch", "csc", tensor.shape, [_array(tensor.ccol_indices()), _array(tensor.row_indices())], _array(tensor.values())
        )
    coo = tensor if tensor.is_sparse else tensor.to_sparse()
    return Indexed(tensor, "torch", "coo", coo.shape, list(_array(coo._indices())), _array(coo._values()))


def _operands(tensors: tuple[torch.Tensor, ...]) -> list[Operand]:
    known = {id(tensor): _operand(tensor) for tensor in tensors}
    return [known[id(tensor)] for tensor in tensors]


def _form(model: torch.Tensor) -> str:
    return "csr" if model.layout == torch.sparse_csr else "coo"


def _tensor(made: Any, scalar: Scalar) -> torch.Tensor:
    if isinstance(made, np.ndarray):
        return torch.from_numpy(scalar.restore(made))
    format, shape, indices, values = made
    values = torch.from_numpy(scalar.restore(values))
    if format == "csr":
        return torch.sparse_csr_tensor(
            torch.from_numpy(indices[0]), torch.from_numpy(signed(indices[1])), values, shape, check_invariants=False
        )
    return torch.sparse_coo_tensor(torch.from_numpy(signed(np.stack(indices))), values, shape, is_coalesced=True, check_invariants=False)


def _indexed_like(made: torch.Tensor, model: torch.Tensor) -> torch.Tensor:
    """PyTorch adds two CSR matrices only if their indices have one type."""
    if made.layout != torch.sparse_csr or model.layout != torch.sparse_csr:
        return made
    dtype = model.col_indices().dtype if max(made._nnz(), *made.shape) < 2**31 else torch.int64
    offsets, indices = made.crow_indices().to(dtype), made.col_indices().to(dtype)
    return torch.sparse_csr_tensor(offsets, indices, made.values(), made.shape, check_invariants=False)


def _laid_out_like(gradient: torch.Tensor, operand: torch.Tensor) -> torch.Tensor:
    return _indexed_like(gradient.to_sparse_csr(), operand) if operand.layout == torch.sparse_csr else gradient


def _with_stored_zeros(result: torch.Tensor, expression: Expression, operands: list[Operand], varied: list[Operand]) -> torch.Tensor:
    """Gives `result` every cell that it would have if the zeros of the `varied` operands were not, so that gradients reach them."""

    def pattern(operand: Operand) -> Operand:
        values = np.ones(operand.values.shape, bool) if operand in varied else np.asarray(operand.values != 0)
        return operand.with_values(values) if isinstance(operand, Indexed) else Operand(None, values)

    flag, entries = scalar_for(np.dtype(bool)), result.to_sparse()
    cells = _tensor(expression.contract(pack([pattern(operand) for operand in operands], flag), flag.name, "coo", None), flag).indices()
    indices, values = torch.cat([cells, entries.indices()], 1), torch.cat([entries.values().new_zeros(cells.shape[1]), entries.values()])
    return torch.sparse_coo_tensor(indices, values, result.shape, check_invariants=False).coalesce().to_sparse(layout=result.layout)


class _Einsum(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, call: tuple[Expression, bool], *tensors: torch.Tensor) -> torch.Tensor:
        (expression, is_recorded), operands = call, _operands(tensors)
        scalar = scalar_for(common_type(operands))
        model = next((tensor for tensor in tensors if tensor.layout != torch.strided), tensors[0])
        ctx.expression = expression
        # Zeros for an unused sparse result would be dense.
        ctx.set_materialize_grads(False)
        ctx.save_for_backward(*tensors)
        result = _tensor(expression.contract(pack(operands, scalar), scalar.name, _form(model), None), scalar)
        varied = [operand for operand, is_needed in zip(operands, ctx.needs_input_grad[1:], strict=True) if is_needed and is_recorded]
        if result.layout != torch.strided and not all(operand.values.all() for operand in varied):
            result = _with_stored_zeros(result, expression, operands, varied)
        return _indexed_like(result, model)

    @staticmethod
    def backward(ctx: Any, cotangent: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        # PyTorch's `once_differentiable` would let the gradients pass for constants.
        if torch.is_grad_enabled():
            raise ValueError("ftt.torch.einsum can be differentiated only once, so create_graph must be False")
        if cotangent is None:
            return (None,) * len(ctx.needs_input_grad)
        if cotangent.layout != torch.strided and cotangent.dense_dim():
            cotangent = cotangent.to_dense()
        tensors = ctx.saved_tensors
        forms = {number: _form(tensor) for number, tensor in enumerate(tensors) if ctx.needs_input_grad[number + 1]}
        found = gradients(ctx.expression, _operands(tensors), _operand(cotangent), forms)
        return None, *(
            _laid_out_like(_tensor(*found[number]), tensor) if number in found else None for number, tensor in enumerate(tensors)
        )


def einsum(*operands: Any, optimize: Optimize = False, output: Output | None = None, memory_limit: float | None = None) -> torch.Tensor:
    """`ftt.einsum` on tensors that are strided, COO, CSR or CSC. It can be differentiated once.

    A sparse result is CSR if it is a matrix and the first sparse operand is CSR, and otherwise COO. A sparse operand's
    gradient has its layout, which must be COO or CSR, and lies on its entries.
    """
    subscripts, tensors = split_call(operands)
    if len(tensors) == 1 and isinstance(tensors[0], list | tuple):
        tensors = tensors[0]
    if not tensors or not all(isinstance(tensor, torch.Tensor) for tensor in tensors):
        raise TypeError("the operands must be PyTorch tensors")
    dense = [tensor.ndim for tensor in tensors if tensor.layout == torch.strided]
    if output is None and len(dense) < len(tensors) and not any(dense):
        output = "sparse"
    is_recorded = torch.is_grad_enabled()
    if is_recorded and any(tensor.requires_grad and not _takes_a_gradient(tensor) for tensor in tensors):
        raise TypeError("PyTorch cannot accumulate a sparse gradient in this layout: use COO or CSR, and COO for a batch")
    call = expression_for(subscripts, optimize, output, memory_limit), is_recorded
    result: torch.Tensor = _Einsum.apply(call, *tensors)  # type: ignore[no-untyped-call]
    return result
