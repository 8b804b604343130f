"""The weights that each site has to itself, fitted once the shared network is trained.

They are a regression at each site, with a normal prior that shrinks it towards the network. The
prior's variance for each input is learnt from the sites together, so inputs in which they do not
differ cost next to nothing.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from mice.chain.sites.network import SiteModel
from mice.chain.sites.stream import ContextDataModule, remoteness
from mice.lattice.region import MOST_UNITS
from mice.lattice.sites.base import Given
from mice.training.stream import Batch, scatter

FIRST_VARIANCE = 0.1
CUBIC = 7  # Of so many spins next to a site, the products of each three are inputs too.
NEAREST, MOST_WEIGHTS = 32, 2**24
"""A site has weights for so many sites of its context, as long as all have no more than so many."""
MOST_SAMPLES, CHUNK = 2**24, 2**25
"""Of all the sites together; and the inputs that are held in memory at once."""


@dataclass(frozen=True)
class _Regressions:
    """Those of some sites, over the same snapshots."""

    design: Tensor  # The inputs, (sites, snapshots, inputs).
    log_p: Callable[[Tensor], Tensor]  # (sites, snapshots), from local terms along a last axis.
    worth: float  # The share of the snapshots that are independent.
    concave: bool  # Whether `log_p` is, so that its curvature is the Fisher information.

    def expand(self, weights: Tensor) -> list[Tensor]:
        """Each site's log likelihood, its gradient, and the Fisher matrix of each term."""
        with torch.enable_grad():
            terms = (self.design @ weights.float().mT).requires_grad_()
            log_p = self.log_p(terms)
            slopes = torch.autograd.grad(log_p.sum(), terms, create_graph=self.concave)[0].mT
            roots = list(slopes.unbind(1))
            # The squared slopes of a state that is never seen are far below the curvature.
            for term, slope in enumerate(roots if self.concave else ()):
                curvature = torch.autograd.grad(slope.sum(), terms, retain_graph=True)[0]
                roots[term] = curvature[..., term].abs().sqrt()
        slopes, scores = slopes.detach(), (self.design * each[..., None] for each in roots)
        fisher = torch.stack([each.mT @ each for each in scores], 1)
        found = log_p.detach().double().sum(1), slopes @ self.design, fisher
        return [self.worth * each.double() for each in found]

    def maximise(self, weights: Tensor, precision: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """By Newton's steps, shortened where they lose. Also the gradient and Fisher matrices."""

        def at(weights: Tensor) -> list[Tensor]:
            value, gradient, fisher = self.expand(weights)
            return [value - (precision * weights**2).sum((1, 2)) / 2, weights, gradient, fisher]

        best = at(weights)
        length = torch.ones_like(best[0])
        for _ in range(16):
            value, weights, gradient, fisher = best
            slope = gradient - precision * weights
            step = torch.cholesky_solve(slope[..., None], _root(fisher, precision))[..., 0]
            step *= length[:, None, None]
            if (step * slope).sum((1, 2)).mean() < 0.1:
                break
            trial = at(weights + step)
            better = trial[0] > value
            for kept, new in zip(best, trial, strict=True):
                kept[better] = new[better]
            length = torch.where(better, (1.5 * length).clamp(max=1), length / 3)
        return best[1], best[2], best[3]


class LocalModel:
    """ln p(site | context), with linear terms of each site's own added to a network's outputs.

    Their inputs are a constant, what the network says, and the nearest of the network's inputs
    that the site can see.
    """

    def __init__(self, model: SiteModel, stream: ContextDataModule) -> None:
        sites, offsets = model.encoding.sites, stream.offsets
        self.model, self.stream = model, stream
        self.settled = 0.0  # How many of the weights the data has settled.
        self.ties = model.likelihood.local_terms().to(stream.device)  # (terms, outputs)
        terms, context = len(self.ties), len(offsets) * sites.per_site
        self.features, self.said = context + sites.own, terms if terms <= 8 else 0
        # On a line, which may be a list of units, the far sites may matter as much as the near.
        wanted = MOST_UNITS if offsets.shape[1] == 1 else NEAREST * min(sites.per_site, 2)
        wanted = min(wanted, context, int(256 / terms**0.5), MOST_WEIGHTS // stream.sites // terms)
        self.plain = wanted + sites.own + self.said + 1
        spins = not sites.continuous and sites.per_site == 1 and offsets.shape[1] > 1
        nearest = range(self.plain - wanted, self.plain)[: CUBIC * spins]
        triples = list(itertools.combinations(nearest, 3))
        self.triples = self.ties.new_tensor(triples, dtype=torch.long).view(-1, 3).T
        self.inputs, size = self.features + self.said + 1 + len(triples), self.plain + len(triples)
        self.weights = self.ties.new_zeros(stream.sites, terms, size)
        last = torch.arange(self.inputs - size, self.inputs, device=stream.device)
        self.columns = last.repeat(stream.sites, 1)  # The inputs that each site has.
        lengths = np.linalg.norm(offsets, axis=1)
        self.distances = self.ties.new_tensor(np.minimum(remoteness(offsets), lengths**2 + 0.5))
        self._fit()

    def __call__(self, batch: Batch) -> Tensor:
        inputs, outputs, given = self._inputs(batch)
        inputs = self._design(inputs, batch["site"])
        terms = (self.weights[batch["site"]] * inputs[:, None]).sum(-1)
        return self.model.likelihood.log_probability(outputs + terms @ self.ties, given)

    def _inputs(self, batch: Batch) -> tuple[Tensor, Tensor, Given]:
        features, given = self.model.inputs(batch)
        outputs = self.model.shared(features, given)
        said = pad(outputs @ self.ties[: self.said].T, (0, 1), value=1.0)
        return torch.cat([features[:, : self.features], said], 1), outputs, given

    def _design(self, inputs: Tensor, site: Tensor) -> Tensor:
        own = inputs.gather(1, self.columns[site, : self.plain].expand(len(inputs), -1))
        first, second, third = (own.gather(1, each.expand(len(own), -1)) for each in self.triples)
        return torch.cat([own, first * second * third], 1)

    def _fit(self) -> None:
        """Some sites at a time. The first lot, which are spread evenly, teach the prior."""
        splits, device = self.stream.splits, self.stream.device
        sites, terms, size = self.weights.shape
        tiles = np.union1d(splits.train, splits.validation)
        count = min(len(tiles), MOST_SAMPLES // sites, CHUNK // 16 // size)
        worth = min(1.0, splits.effective / len(splits.group) * len(tiles) / count)
        chosen = tiles[np.linspace(0, len(tiles) - 1, count).astype(int)]
        variance = self.ties.new_full((self.inputs, terms), FIRST_VARIANCE).double()
        lot = min(CHUNK // count // (size + 4 * self.ties.shape[1]), CHUNK // 8 // terms // size**2)
        order = scatter(torch.arange(sites, device=device), sites)
        for index, some in enumerate(order.split(int(np.clip(lot, 8, 512)))):
            regressions = self._regressions(some, torch.as_tensor(chosen, device=device), worth)
            columns, weights = self.columns[some], self.weights[some].double()
            for _ in range(0 if index else 3):
                weights, gradient, fisher = regressions.maximise(weights, 1 / variance[columns].mT)
                force = gradient + (fisher @ weights[..., None])[..., 0]
                variance, weights = _learn_prior(variance, columns, fisher, force)
            weights, _, fisher = regressions.maximise(weights, 1 / variance[columns].mT)
            self.weights[some] = weights.float()
            settled = _posterior(fisher, variance[columns].mT)[1]
            self.settled += float(settled.sum()) * len(tiles) / count

    def _regressions(self, sites: Tensor, tiles: Tensor, worth: float) -> _Regressions:
        kind = self.model.encoding.sites
        design, outputs, givens = [], [], []
        for site in sites:
            batch = self.stream.at(tiles, site.expand(len(tiles)), tiles * 0, tiles * 0)
            inputs, shared, given = self._inputs(batch)
            far = (self.distances + 1e4 * ~batch["mask"][0]).repeat(kind.per_site)
            order = pad(far, (0, inputs.shape[1] - len(far))).argsort(stable=True)
            self.columns[site, : self.plain] = order[: self.plain]
            design.append(self._design(inputs, site))
            outputs.append(shared)
            givens.append(given)
        shared, axes = torch.cat(outputs), (-1, -2, -2, -2)  # Those that count the samples.
        joined = Given(*(torch.cat(each, axis) for *each, axis in zip(*givens, axes, strict=True)))

        def log_p(terms: Tensor) -> Tensor:
            changed = shared + terms.flatten(0, 1) @ self.ties
            return self.model.likelihood.log_probability(changed, joined).view(terms.shape[:2])

        return _Regressions(torch.stack(design), log_p, worth, concave=kind.states > 0)


def _root(fisher: Tensor, precision: Tensor) -> Tensor:
    """Cholesky's factor of the posterior precision. MKL's batched LU fails on several threads."""
    # The first term outweighs the rounding of a Fisher matrix that was summed in single precision.
    diagonal = 1e-6 * fisher.diagonal(0, -2, -1) + precision
    return torch.linalg.cholesky(fisher.double() + diagonal.diag_embed())


def _posterior(fisher: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The weights' covariance, and γ: how far the data and not the prior settles each one."""
    covariance = torch.cholesky_inverse(_root(fisher, variance.reciprocal())).to(fisher)
    return covariance, (1 - covariance.diagonal(dim1=-2, dim2=-1) / variance).clamp(min=0)


def _learn_prior(
    variance: Tensor, columns: Tensor, fisher: Tensor, force: Tensor
) -> tuple[Tensor, Tensor]:
    """MacKay's rule, τ² = Σ w² / Σ γ over the sites, for ln L = force·w − w·fisher·w / 2."""
    for _ in range(8):
        covariance, settled = _posterior(fisher, variance[columns].mT)
        weights = (covariance @ force[..., None])[..., 0]
        zeros, index = torch.zeros_like(variance), columns.flatten()
        squares = zeros.index_add(0, index, (weights**2).mT.flatten(0, 1))
        shares = zeros.index_add(0, index, settled.mT.flatten(0, 1))
        # An input that none of these sites has keeps its first variance.
        variance = (squares + 1e-6 * FIRST_VARIANCE) / (shares + 1e-6)
    return variance, weights
