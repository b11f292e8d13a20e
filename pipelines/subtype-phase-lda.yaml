format_version: 1
name: subtype-phase-lda
description: >-
  Paroxysmal or persistent AF from the phase variations of the GFT, with LDA, beside the other
  seven rows of the paper's first table (Ortigosa, Cano, Galbis and Fernández).
  On aftdb the labels are a proxy for the clinical subtype: AF that went on for an hour, or ended within a minute.
signal:
  lead: II
  fs_hz: 500
  window_s: 5
  max_windows: 4
features: [wigner_variations, choi_williams_variations, stft_variations, gft_variations]
model:
  columns: [gft_phase_variation_*]
  steps: [standardise, lda]
variants:
  wigner_modulus: {columns: [wigner_modulus_variation_*]}
  choi_williams_modulus: {columns: [choi_williams_modulus_variation_*]}
  stft_modulus: {columns: [stft_modulus_variation_*]}
  stft_phase: {columns: [stft_phase_variation_*]}
  stft_both: {columns: [stft_*]}
  gft_modulus: {columns: [gft_modulus_variation_*]}
  gft_both: {columns: [gft_*]}
evaluation:
  method: bootstrap
  resamples: 1000
  train_sizes: [[9, 11]]  # the paper's 20 training signals
  positive: paroxysmal
baselines: [heart_rate, age_sex]
