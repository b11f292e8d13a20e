format_version: 1
name: subtype-gft-svm
description: >-
  Paroxysmal or persistent AF from the variation, phase and energy of five GFT bands, with an
  RBF support vector machine (Ortigosa, Cano, Ayala, Galbis and Fernández).
  On aftdb the labels are a proxy for the clinical subtype: AF that went on for an hour, or ended within a minute.
signal:
  lead: II
  fs_hz: 500
  window_s: 4.096
  max_windows: 4
features: [gft_bands]
model:
  steps: [standardise, svm]
evaluation:
  method: bootstrap
  resamples: 1000
  train_sizes: [12, 9, 6, [6, 9]]
  positive: paroxysmal
baselines: [heart_rate, age_sex]
