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
        self,
        parameters: Iterable[Tensor],
        lr: float,
        weight_decay: float = 0.0,
        momentum: float = 0.9,
    ) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})
        self.momentum = momentum

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for parameter in group["params"]:
                    if parameter.grad is None:
                        continue
                    with torch.autocast("cuda" if parameter.is_cuda else "cpu", enabled=False):
                        direction = _direction(parameter.grad, self.state[parameter], self.momentum)
                    if group["weight_decay"]:
                        parameter.mul_(1 - group["lr"] * group["weight_decay"])
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
        return loss


def _direction(gradient: Tensor, state: dict[str, Any], momentum: float) -> Tensor:
    if gradient.ndim > 3:
        gradient = gradient.flatten(1)
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
        if gradient.ndim > 1 and min(gradient.shape[-2:]) > 1:
            for side, size in zip(("rows", "columns"), gradient.shape[-2:], strict=True):
                if size <= LARGEST_BASIS:
                    eye = torch.eye(size, device=gradient.device)
                    state[side] = eye.repeat(*gradient.shape[:-2], 1, 1)
                    state[f"{side}_covariance"] = torch.zeros_like(state[side])
    count = state["count"] = state["count"] + 1
    for side, axis in (("rows", -2), ("columns", -1)):
        if side in state and (count <= 3 or count % 2 == 0):
            lines = gradient if side == "rows" else gradient.mT
            state[f"{side}_covariance"].lerp_(lines @ lines.mT, 1 - BASIS_MEMORY)
            if count <= 3 or count % (REFRESH if count > 60 else REFRESH // 2) == 0:
                _refresh(state, side, axis)

    state["mean"].lerp_(gradient, 1 - momentum)
    both = torch.stack([gradient, state["mean"]])
    if "rows" in state:
        both = state["rows"].mT @ both
    if "columns" in state:
        both = both @ state["columns"]
    state["square"].lerp_(both[0].square(), 1 - SCALE_MEMORY)
    correction = (1 - SCALE_MEMORY**count) ** 0.5 / (1 - momentum**count)
    direction = (both[1] * correction / (state["square"].sqrt() + 1e-8)).clamp_(-3, 3)
    if "rows" in state:
        direction = state["rows"] @ direction
    return direction @ state["columns"].mT if "columns" in state else direction


def _refresh(state: dict[str, Any], side: str, axis: int) -> None:
    """One step of orthogonal iteration towards the eigenbasis. Unlike eigh, QR needs no sync."""
    covariance, basis = state[f"{side}_covariance"], state[side]
    size = covariance.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    image = covariance @ basis / (size + 1e-30) + 1e-6 * basis
    order = (image * basis).sum(-2).argsort(dim=-1, descending=True, stable=True)
    state[side] = torch.linalg.qr(image.take_along_dim(order.unsqueeze(-2), -1)).Q.contiguous()
    overlap = (state[side].mT @ basis).square()
    state["square"] = overlap @ state["square"] if axis == -2 else state["square"] @ overlap.mT
