"""The density of a displacement: a linear prediction, and a mixture of Gaussians about it."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from mice.chain.solid.stream import DisplacementDataModule
from mice.training.stream import Batch

COMPONENTS = 3


@dataclass(frozen=True, eq=False)
class Gaussian:
    """By class: context @ `slopes` is the prediction, and residual @ `whitening` is standard."""

    slopes: Tensor
    whitening: Tensor

    @classmethod
    def fit(cls, stream: DisplacementDataModule) -> "Gaussian":
        """By least squares. The pattern's symmetries are kept only if validation bears them out."""
        fits = []
        for stream.augments in (False, True):
            moments = count = torch.zeros((), device=stream.device)
            for index in range(24):
                batch = stream.draw("train", 8192, index)
                both = torch.cat([batch["context"], batch["target"]], -1) * batch["held"][..., None]
                moments, count = moments + (both.mT @ both).double(), count + batch["held"].sum(1)
            moments, size = moments / count[:, None, None], moments.shape[-1] - stream.dim
            eye = torch.eye(size, device=stream.device) * moments[:, -1:, -1:]
            ridge = 1e-6 + size / (stream.samples("train") / len(moments) * stream.views) / 4
            # Not `solve`: MKL's batched LU fails on several threads.
            factor = torch.linalg.cholesky(moments[:, :size, :size] + ridge * eye)
            slopes = torch.cholesky_solve(moments[:, :size, size:], factor)
            residual = moments[:, size:, size:] - moments[:, size:, :size] @ slopes
            precision = torch.cholesky_inverse(torch.linalg.cholesky(residual))
            fits.append(cls(slopes.float(), torch.linalg.cholesky(precision).float()))
        plain, augmented = (sum(f.log_density(b).mean() for b in stream.validation) for f in fits)
        stream.augments = bool(augmented > plain)
        return fits[stream.augments]

    def standardise(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The standard residual, and ln of the factor that this puts on a density."""
        residual = (batch["target"] - batch["context"] @ self.slopes) @ self.whitening
        log_det = self.whitening.diagonal(dim1=1, dim2=2).log().sum(1, keepdim=True)
        return residual, log_det - residual.shape[-1] / 2 * math.log(2 * math.pi)

    def log_density(self, batch: Batch) -> Tensor:
        residual, factor = self.standardise(batch)
        return factor - residual.square().sum(-1) / 2


class DisplacementModel(nn.Module):
    """Each class has a network of its own. It sees the earlier sites relative to the prediction."""

    def __init__(self, gaussian: Gaussian, pilot: Batch, width: int) -> None:
        super().__init__()
        self.gaussian = gaussian
        classes, inputs, self.dim = gaussian.slopes.shape
        self.scale = 1 / float(pilot["target"].std())
        inputs += self.dim + pilot["species"].shape[-1]
        outputs = COMPONENTS * (1 + self.dim + self.dim**2)

        def weights(rows: int, columns: int, gain: float) -> nn.Parameter:
            return nn.Parameter(torch.randn(classes, rows + 1, columns) * gain / math.sqrt(rows))

        self.first = weights(inputs, 2 * width, 1.0)
        self.second, self.last = weights(2 * width, width, 1.0), weights(width, outputs, 0.1)
        # Components that start alike would hardly part, even for a site with two wells.
        means = self.last.data[:, -1].view(classes, COMPONENTS, -1)[..., 1 : 1 + self.dim]
        means += 0.5 * torch.linspace(-1, 1, COMPONENTS)[:, None]

    def forward(self, batch: Batch) -> Tensor:
        """ln p of each row, (classes, rows), which is zero at an empty site."""
        residual, factor = self.gaussian.standardise(batch)
        predicted = batch["context"] @ self.gaussian.slopes
        relative = batch["context"].unflatten(-1, (-1, self.dim)) - predicted[:, :, None]
        # Far sites matter less, so their weights pick up less noise.
        rank = torch.arange(relative.shape[2], device=relative.device)[:, None]
        relative = (relative * (2 / (1 + (rank / 8) ** 2))).flatten(2)
        inputs = [self.scale * relative, self.scale * predicted / 2, batch["species"]]
        hidden = torch.cat(inputs, -1)
        for weights in (self.first, self.second):
            hidden = silu(weights[:, -1:].baddbmm(hidden, weights[:, :-1]))
        outputs = self.last[:, -1:].baddbmm(hidden, self.last[:, :-1]).float()
        components = outputs.unflatten(-1, (COMPONENTS, -1))
        weight, mean, shape = components.split([1, self.dim, self.dim**2], -1)
        shape, apart = shape.unflatten(-1, (self.dim, -1)) / 2, residual[:, :, None] - mean
        log_scale = shape.diagonal(dim1=-2, dim2=-1).clamp(-6, 6)
        standard = apart * log_scale.exp() + (shape.tril(-1) * apart[..., None, :]).sum(-1)
        log_p = (log_scale - standard.square() / 2).sum(-1) + weight[..., 0].log_softmax(-1)
        return (factor + log_p.logsumexp(-1)) * batch["held"]
