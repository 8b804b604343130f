"""The Donsker–Varadhan bound of a trained critic, pooled over many batches."""

import itertools
import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import one_hot

from mice.ladder.bounds import pair_scores
from mice.ladder.crops import CropDataModule
from mice.lattice.controls import Classes, Controls
from mice.statistics.measurement import Measurement, group_mean
from mice.threads import in_threads, stop_if_cancelled
from mice.training.module import BoundModule
from mice.training.stream import Batch

FEWEST_CROPS = 4096
FEWEST_CARRIERS = 30  # A level is unresolved if fewer marginal pairs than this carry ⟨e^f⟩.

CLOSEST = 0.9997
"""Continuous neighbours that correlate more than this are beyond a critic in float32."""

MOST_WORK = 500
"""Crops × tolerance × √cost stays below this, or the first levels could take tens of millions."""

Effort = tuple[int, int, int]
"""So many batches, of so many pools, of so many crops. Crops are paired within a pool."""

Plans = dict[tuple[str, float], Effort]


def measure_level(
    module: BoundModule,
    crops: CropDataModule,
    split: str,
    tolerance: float,
    effort: float = 1.0,
    plans: Plans | None = None,
    threads: int = 1,
) -> Measurement:
    """M on a split, from enough crops that drawing them adds about `tolerance` to its error.

    An `effort` below 1 is that share of the precision, for comparing two critics. They see the
    same crops if they share their `plans`. The batches are scored side by side on so many
    `threads`, which changes no digit.
    """
    tolerance, least = tolerance / effort, FEWEST_CROPS if effort == 1 else FEWEST_CROPS // 2
    critic, controls = module.network, _seam_controls(crops)
    pilot = crops.draw("validation", 2048 if effort == 1 else 512, 0, pools=16)
    joint = pair_scores(critic, pilot, 0)[0]
    # min(f, ceiling) is a critic too, so the bound holds, and no stray score can spoil it.
    ceiling = joint.max() + 1 + joint.std()
    spread = controls.fit(_seam_layers(pilot, crops), joint)
    plan = plan_effort(module, crops, split, tolerance, spread, float(joint.std()), least)
    batches, pools, pool = plan if plans is None else plans.setdefault((split, effort), plan)

    groups, rebalanced = crops.splits.groups, _is_rebalanced(module, crops, pool)

    @torch.no_grad()
    def tally(index: int) -> tuple[Tensor, Tensor]:
        """Sums over a batch for each group, and its joint scores."""
        stop_if_cancelled()
        batch = crops.draw(split, pools * pool, index, pools)
        joint, scores, marginal = pair_scores(critic, batch, 3)
        joint, present = (joint - ceiling).clamp(max=0), marginal.float()
        weights = scores.sub_(ceiling).clamp_(-40, 0).exp_().mul_(present)
        both = [(each.sum(1) + each.sum(2)).flatten() for each in (weights, present)]
        residual = joint - controls.predict(_seam_layers(batch, crops))
        sums = torch.zeros(7, groups, dtype=torch.float64, device=crops.device)
        if rebalanced:
            member = one_hot(batch["group"], groups).view(pools, pool, -1).float()
            sums[5:] = torch.stack([_triples(each, member) for each in (weights, present)])
        squares = torch.linalg.vector_norm(weights, dim=2).square().flatten()
        terms = torch.stack([residual, torch.ones_like(joint), *both, squares])
        sums[:5].index_add_(1, batch["group"], terms.double())
        return sums, joint

    sums, joints = zip(*in_threads(tally, range(batches), threads), strict=True)
    score, samples, weight, pairs, squares, *triples = torch.stack(sums).sum(0).cpu().numpy()
    mean_score, score_influence = group_mean(score + samples * controls.expected(split), samples)
    mean_weight, weight_influence = group_mean(weight, pairs)
    # Each pair has two members, and so two chances to be influenced by a group.
    influence = score_influence - 2 * weight_influence / mean_weight
    information = mean_score - math.log(mean_weight)
    if rebalanced:
        mean_triple, triple_influence = group_mean(*triples)
        information += math.log(mean_triple / mean_weight**2) / 2
        influence += 1.5 * triple_influence / mean_triple - 2 * weight_influence / mean_weight
    carriers = float((weight.sum() / 2) ** 2 / squares.sum())
    # Joint crops show where e^f has its mass. This share lies where no marginal pair reached.
    beyond = float((torch.cat(joints) > math.log(weight.sum() / 2)).float().mean())
    # Far above ln N every batch is easy, so training stalls below M and nothing else shows it.
    stalled = information > math.log(module.settings.batch_size) + 2
    stalled |= crops.sites.continuous and abs(crops.sites.correlations[crops.level.axis]) > CLOSEST
    resolved = carriers >= FEWEST_CARRIERS and beyond < 0.02 and not stalled
    status = "trained" if resolved else "unresolved"
    details = {"crops": int(samples.sum()), "carriers": carriers}
    return Measurement(information, influence.tolist(), status, details=details)


def _is_rebalanced(module: BoundModule, crops: CropDataModule, pool: int) -> bool:
    """Whether to add what the bound gains from refitting u(A) to the evaluated snapshots.

    In an ordered phase whose symmetry is undeclared, n snapshots favour some direction by chance.
    The count of one site follows that and a fixed critic does not, which leaves noise of order 1/n
    in the entropy. The gain, ½ ln(⟨Z_A²⟩ / ⟨Z_A⟩²) with Z_A = ⟨e^f(A,B)⟩_B, cancels it. It matters
    in the small levels alone, and needs pools that resolve each Z_A.
    """
    separable, sites = hasattr(module.network, "embed"), crops.sites
    resolves = crops.level.volume <= 16 and math.log(pool) > module.bound + 1.5
    return separable and not sites.invariant and resolves


def _triples(weights: Tensor, member: Tensor) -> Tensor:
    """Σ w(A,B) w(A,B'), with B and B' from different groups, credited to the group of all three."""
    total = weights.new_zeros(member.shape[-1])
    for each in (weights, weights.mT):
        by_group = each @ member
        products = by_group * (by_group.sum(2, keepdim=True) - by_group)
        total += (2 * products + member * products.sum(2, keepdim=True)).sum((0, 1))
    return total


def _seam_layers(batch: Batch, crops: CropDataModule) -> Tensor:
    """The two layers of sites on each side of the seam, flat."""
    axes = len(crops.level.crop)
    return torch.cat([batch[side][:, :2].flatten(1, axes) for side in ("left", "right")], 1)


def _seam_controls(crops: CropDataModule) -> Controls:
    """One control for each kind of pair, up to two sites apart, in those layers."""
    level = crops.level
    face = list(np.ndindex(*level.crop[1:]))
    sites = [(layer, *along) for block in level.layers for layer in block[:2] for along in face]
    classes: Classes = {}
    usable = range(len(sites) if len(sites) <= 64 else 0)
    for i, j in itertools.combinations_with_replacement(usable, 2):
        step = tuple(b - a for a, b in zip(sites[i], sites[j], strict=True))
        if sum(s * s for s in step) <= 4 and (i != j or crops.sites.squares_vary):
            classes.setdefault((sites[i][0], step), []).append((i, j))
    return Controls(crops.lattice, np.array(sites)[:, np.argsort(level.order)], classes)


def plan_effort(
    module: BoundModule,
    crops: CropDataModule,
    split: str,
    tolerance: float,
    residual: float,
    spread: float,
    least: int,
) -> Effort:
    """Enough crops, and at `least` so many, to know each term of the bound to about `tolerance`.
    The joint scores have the standard deviation `spread`, or `residual` less their controls."""
    level, lattice = crops.level, crops.lattice
    separable = hasattr(module.network, "embed")
    cost = level.seam if separable else 4 * level.volume

    # The variance of e^f over marginal pairs, if f is about normal over joint ones.
    information = max(module.bound, 0.0)
    pairs = 2 * math.expm1(min(information + spread**2 / 2, 30)) / tolerance**2
    # A separable critic pairs each crop with its whole pool, and any other with three crops.
    for_marginal = min(pairs / 1024, 8 / tolerance**1.5) if separable else pairs / 3
    for_joint = (residual / tolerance) ** 2
    available = 4 * len(crops.members[split]) * lattice.volume * lattice.moves
    affordable = MOST_WORK / tolerance / math.sqrt(cost)
    count = max(least, min(max(for_joint, for_marginal), available, affordable))

    pool = 64
    if separable:
        largest = 2048 if information > 5 else 1024
        pool = int(np.clip(2 ** round(math.log2(pairs / count + 1)), 32, largest))
    pools = max(1, min(int(4096 / cost / pool), 2**19 // pool**2))
    return math.ceil(count / pool / pools), pools, pool
