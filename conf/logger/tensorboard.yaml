# Needs the package tensorboard. Any other Lightning logger is named in the same way.
_target_: pytorch_lightning.loggers.TensorBoardLogger
save_dir: null  # the run's folder
name: tensorboard
version: ""
default_hp_metric: false
