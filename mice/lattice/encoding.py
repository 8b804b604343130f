"""Sites as network inputs: each one relative to a reference site, so that symmetry is built in."""

from torch import Tensor, nn

from mice.lattice.sites import Sites


def constant(table: Tensor) -> Tensor:
    """As a module's attribute, it follows the module to its device and is in no checkpoint."""
    return nn.Buffer(table, persistent=False)


class Encoding(nn.Module):
    """Holds whatever tables a kind of site needs, among one network's weights."""

    def __init__(self, sites: Sites) -> None:
        super().__init__()
        self.sites, (waves, change) = sites, sites.tables()
        self.waves = None if waves is None else constant(waves)
        self.change = None if change is None else nn.Parameter(change)

    @property
    def table(self) -> Tensor | None:
        return self.waves if self.change is None or self.waves is None else self.waves + self.change

    def vector(self, values: Tensor) -> Tensor:
        return self.sites.vector(values, self.table)

    def inputs(self, window: Tensor, reference: Tensor, mask: Tensor | None) -> list[Tensor]:
        """Of windows (..., K), zeroed where `mask` is, and of their references (..., 1)."""
        inputs = self.sites.relative(window, reference, self.waves)
        if mask is not None:
            inputs = [each * mask.tile(each.shape[-1] // mask.shape[-1]) for each in inputs]
        return [*inputs, self.sites.own_inputs(reference, self.table)] if self.sites.own else inputs
