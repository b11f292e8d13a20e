format_version: 1
name: af-detection
description: >-
  Normal, AF, other or noisy from one short lead: rhythm, ectopy, the median beat and what it leaves
  unexplained, with calibrated boosted trees.
signal:
  lead: II
  fs_hz: 200
  window_s: 62
  shortest_s: 5
  lowpass_hz: 40  # what hand-held, Holter and hospital devices have in common
  min_beats: 0  # a strip without beats is an example of noise
features: [rhythm, ectopy, median_beat, consistency, p_waves, residual_spectrum, noise]
model:
  steps:
    - {name: boosted_trees, rounds: 180, learning_rate: 0.055, max_features: 0.15, l2: 3, bins: 63}
evaluation:
  method: cross_validation
  folds: 10
baselines: [heart_rate, age_sex]
