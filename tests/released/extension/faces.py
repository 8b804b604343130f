import math

from torch import nn


class FaceCritic(nn.Module):
    """Sees only the layer of sites at the seam."""

    def __init__(self, level, sites, width):
        super().__init__()
        face = math.prod(level.crop[1:])
        self.sides = nn.ModuleList(
            nn.Sequential(nn.Linear(face, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(2)
        )

    def embed(self, left, right):
        faces = (each[:, :1].flatten(1).float() for each in (left, right))
        return tuple(side(face) for side, face in zip(self.sides, faces, strict=True))
