"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each weight matrix's gradient covariance.

On networks this small it costs little more than Adam a step, and needs far fewer steps.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

SCALE_MEMORY, BASIS_MEMORY = 0.99, 0.96
LARGEST_BASIS = 256
REFRESH = 20


class Soap(torch.optim.Optimizer):
    """The last two axes of a parameter are its matrix. Sides that are too long stay unrotated."""

    def __init__(
        self, params: Iterable[Tensor], lr: float, weight_decay: float = 0.0, momentum: float = 0.9
    ) -> None:
        super().__init__(params, {"lr": lr, "weight_decay": weight_decay})
        self.momentum = momentum

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        device = "cuda" if self.param_groups[0]["params"][0].is_cuda else "cpu"
        with torch.no_grad(), torch.autocast(device, enabled=False):
            for group in self.param_groups:
                for parameter in (each for each in group["params"] if each.grad is not None):
                    direction = _direction(parameter.grad, self.state[parameter], self.momentum)
                    if group["weight_decay"]:
                        parameter.mul_(1 - group["lr"] * group["weight_decay"])
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], momentum: float) -> Tensor:
    """Adam's, whose moments `first` and `square` are kept in the eigenbasis."""
    if gradient.ndim > 3:
        gradient = gradient.flatten(1)
    if not state:
        state.update(count=0, first=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        if gradient.ndim > 1 and min(gradient.shape[-2:]) > 1:
            for side, size in zip(("rows", "columns"), gradient.shape[-2:], strict=True):
                if size <= LARGEST_BASIS:
                    eye = torch.eye(size, device=gradient.device)
                    state[side] = eye.repeat(*gradient.shape[:-2], 1, 1)
                    state[f"{side}_covariance"] = torch.zeros_like(state[side])
    elif "mean" in state:  # Older checkpoints hold the first moment unrotated.
        state["first"] = _rotated(state.pop("mean"), state)
    count = state["count"] = state["count"] + 1
    for side in ("rows", "columns"):
        if side in state and (count <= 3 or count % 2 == 0):
            lines = gradient if side == "rows" else gradient.mT
            state[f"{side}_covariance"].lerp_(_times(lines, lines.mT), 1 - BASIS_MEMORY)
            if count <= 3 or count % (REFRESH if count > 60 else REFRESH // 2) == 0:
                _refresh(state, side)

    gradient = _rotated(gradient, state)
    first = state["first"].lerp_(gradient, 1 - momentum)
    size = state["square"].lerp_(gradient * gradient, 1 - SCALE_MEMORY).sqrt().add_(1e-8)
    correction = (1 - SCALE_MEMORY**count) ** 0.5 / (1 - momentum**count)
    direction = (first / size).mul_(correction).clamp_(-3, 3)
    if "rows" in state:
        direction = _times(state["rows"], direction)
    return _times(direction, state["columns"].mT) if "columns" in state else direction


def _times(first: Tensor, second: Tensor) -> Tensor:
    """As `@`, whose broadcasting costs more than so small a product."""
    return first.bmm(second) if first.ndim == 3 else first.mm(second)


def _rotated(matrix: Tensor, state: dict[str, Any]) -> Tensor:
    if "rows" in state:
        matrix = _times(state["rows"].mT, matrix)
    return _times(matrix, state["columns"]) if "columns" in state else matrix


def _refresh(state: dict[str, Any], side: str) -> None:
    """One step of orthogonal iteration towards the eigenbasis. Unlike eigh, QR needs no sync."""
    covariance, basis = state[f"{side}_covariance"], state[side]
    size = covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    image = covariance @ basis / (size + 1e-30) + 1e-6 * basis
    order = (image * basis).sum(-2).argsort(dim=-1, descending=True, stable=True)
    state[side] = torch.linalg.qr(image.take_along_dim(order.unsqueeze(-2), -1)).Q.contiguous()
    overlap = basis.mT @ state[side]
    state["first"] = _rotated(state["first"], {side: overlap})
    state["square"] = _rotated(state["square"], {side: overlap.square()})
