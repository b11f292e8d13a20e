format_version: 1
name: subtype-gabor-lda
description: >-
  Paroxysmal or persistent AF from sparse Gabor coefficients of the atrial spectrum, with LDA,
  beside the four rivals of the paper's second table (Ortigosa, Galbis, Fernández and Cano).
  On aftdb the labels are a proxy for the clinical subtype: AF that went on for an hour, or ended within a minute.
signal:
  lead: II
  fs_hz: 1000
  window_s: 4.096
  max_windows: 3
  context_s: 10  # QRST cancellation learns from 20 to 30 neighbouring beats
features:
  - sparse_gabor
  - heart_rate
  - dominant_frequency
  - atrial_entropy
  - {name: gft_variations, duration_s: 4.096}
model:
  columns: [gabor_*, rr_mean_s]
  steps:
    - {name: gabor_components, modulus: 4, phase: 2}
    - standardise
    - lda
variants:
  dominant_frequency:
    columns: [dominant_atrial_frequency_hz]
    steps: [standardise, lda]
  dominant_frequency_rate_rr:
    columns: [dominant_atrial_frequency_hz, heart_rate_bpm, rr_mean_s]
    steps: [standardise, lda]
  sample_entropy:
    columns: [main_atrial_wave_sample_entropy]
    steps: [standardise, lda]
  gft_phase:
    columns: [gft_phase_variation_*]
    steps: [standardise, lda]
evaluation:
  method: bootstrap
  resamples: 1000
  train_sizes: [20, 15, 10, 7, 5, 3, 30]  # the paper's size, then the learning curve
  positive: paroxysmal
baselines: [heart_rate, age_sex]
