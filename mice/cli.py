"""The `mice` command."""

import atexit
import gc
import os
import signal
import sys

from mice.errors import MiceError

HELP = """\
mice: the entropy of a system, with an error bar, from its snapshots.
Units are nats, with k_B = |J| = 1. Settings are given as key=value, after any flags.

  mice                                          Ising, 64 x 64, at T = 2.269
  mice system=xy system.temperature=0.9 system.field=0.1
  mice system=file system.path=runs.npz system.key=X
  mice system=particle_file system.path=melt.dump
  mice system=particle_file system.path=run.xtc system.topology=run.gro system.temperature=926
  mice -m system=ising,triangular system.temperature=3,2.5,2      a sweep
  mice-report outputs                           tables, figures and a page

What to measure
  system=ising|triangular|xy    (or heisenberg) system.temperature .field .size .snapshots
  system=automaton|dimers       system.size .snapshots; and the automaton's .rule .noise .steps
  system=disks|hard_disks       system.packing_fraction .box .resolution .snapshots
  system=lennard_jones          system.temperature .density .dimension .start=fluid|crystal
  system=file                   system.path .key .shape .columns .temperature
                                system.kind=discrete|angle|real|direction  .periodic .channels
                                system.symmetries=[flip,rotation,mirror,half_turn,transpose]
  system=particle_file          system.path .topology .select .frames .box .phase=fluid|solid
                                system.temperature .masses .length_unit   for the absolute entropy
                                system.forces .energies .molecules .pressure

  measure=local                 on a lattice: a map of the entropy, and its series in time
  "+system.regions=['0:4','4:8']"   the information between two regions: slices, files or keys
  +system.second.key=v          or that between two fields

How to measure it
  method=auto                   the ladder, or for particles the surrogate; if need be, the chain
  method=ladder                 mutual information between ever larger blocks
  method=surrogate              particles: the free energy of a model fitted to them
  method=chain                  each site given those before it: a second opinion
  method=compression|naive      the baselines
  experiment=fast|precise       less time, or less error
  critic=seam|cnn               the network of each level; cnn is the paper's
  transfer=size|temperature|none    where a level's weights start
  ladder.only=[16,8]            the mutual information of one pair of blocks alone
  seed=0

Where it goes
  output_dir=outputs            one folder a run; the same command again resumes it
  logger=csv|wandb|tensorboard
  trainer.gradient_clip_val=1   callbacks=early_stopping   +callbacks.mine._target_=my.Callback
  hydra/launcher=joblib|slurm   with -m, run the jobs side by side

`mice --cfg job` lists every setting. A path that holds = , ( or ) needs inner quotes:
"system.path='T=2.5.npy'".
"""


def main() -> None:
    if {"-h", "--help"} & set(sys.argv[1:]):
        print(HELP, end="")  # Hydra's own help takes a second to list the config groups.
        return
    # Idle OpenMP threads spin for milliseconds, which slows a shared machine tenfold.
    os.environ.setdefault("GOMP_SPINCOUNT", "10000")
    # The collector would otherwise spend a second on torch's modules as they load, and one at exit.
    gc.set_threshold(1_500_000)
    atexit.register(gc.freeze)
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        from mice.runs.launch import launch

        launch()
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes from here.", file=sys.stderr)
        sys.exit(130)
    except (MiceError, OSError) as error:
        sys.exit(f"error: {error}")
