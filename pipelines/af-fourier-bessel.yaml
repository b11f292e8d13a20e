format_version: 1
name: af-fourier-bessel
description: >-
  Normal, AF, other or noisy from one short lead: 47 Fourier-Bessel and Teager predictors
  with bagged trees (Patidar, Sharma and Garg).
signal:
  lead: II
  fs_hz: 300
  window_s: 61
  shortest_s: 5
features: [fourier_bessel]
model:
  steps:
    - {name: bagged_trees, trees: 477, min_leaf: 2}
evaluation:
  method: cross_validation
  folds: 10
baselines: [heart_rate, age_sex]
