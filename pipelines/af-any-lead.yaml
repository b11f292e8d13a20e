format_version: 3
name: af-any-lead
description: >-
  Normal, AF, other or noisy from whichever leads a record has: P waves and f-waves in all of them, and the
  features of af-detection in the clearest, with calibrated boosted trees.
signal:
  leads: any
  fs_hz: 200
  window_s: 62
  shortest_s: 5
  lowpass_hz: 40  # what hand-held, Holter and hospital devices have in common
  min_beats: 0  # a strip without beats is an example of noise
features:
  - af_evidence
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
    - name: two_opinions
      second: evidence_*
      when: evidence_qrs_leads  # with more than one lead
      library: lightgbm
      rounds: 500
      learning_rate: 0.036
      max_leaves: 24
      min_leaf: 10
      max_features: 0.05
      l2: 10
variants:
  evidence_only:
    columns: [evidence_*]
    steps:
      - {name: boosted_trees, library: lightgbm, rounds: 250, max_leaves: 24, min_leaf: 10, max_features: 0.15, l2: 10}
episodes: evidence_only
evaluation:
  method: cross_validation
  folds: 10
baselines: [heart_rate, age_sex]
