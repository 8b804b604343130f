# Arguments of Lightning's Trainer; null leaves its default. Add any other with +trainer.name=value.
gradient_clip_val: null
gradient_clip_algorithm: null
deterministic: null
benchmark: null
detect_anomaly: null
profiler: null
log_every_n_steps: null
enable_progress_bar: null
enable_model_summary: null
