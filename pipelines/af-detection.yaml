format_version: 2
name: af-detection
description: >-
  Normal, AF, other or noisy from one short lead: rhythm, ectopy, the shapes of the waves, what they leave
  unexplained and the Fourier-Bessel predictors, with calibrated boosted trees.
signal:
  lead: II
  fs_hz: 200
  window_s: 62
  shortest_s: 5
  lowpass_hz: 40  # what hand-held, Holter and hospital devices have in common
  min_beats: 0  # a strip without beats is an example of noise
features:
  - rhythm
  - ectopy
  - median_beat
  - consistency
  - p_waves
  - residual_spectrum
  - noise
  - muscle_noise
  - weighted_rhythm
  - wave_shapes
  - fourier_bessel
excerpts: {window_s: 10, share: 0.33}  # the length of a hospital ECG
model:
  steps:
    - name: boosted_trees
      library: lightgbm
      rounds: 500
      learning_rate: 0.036
      max_leaves: 24
      min_leaf: 10
      max_features: 0.05
      l2: 10
      bins: 63
evaluation:
  method: cross_validation
  folds: 10
baselines: [heart_rate, age_sex]
