format_version: 1
name: reperfusion-choi-williams
description: >-
  An index of reperfusion from tuned areas of the Choi-Williams map of the mean beat, with forward
  selection and a bootstrap discriminant (Chouvarda, Maglaveras and Pappas).
signal:
  lead: V1
  fs_hz: 800
  window_s: 12
  shortest_s: 2.5
  max_windows: 3
  warn_below_hz: 250  # the areas may reach 125 Hz
features: [choi_williams_areas, choi_williams_cells]
model:
  columns: [cell_*, trace_*]
  steps: [tuned_areas, forward_selection, bootstrap_discriminant]
variants:
  fixed_areas:  # all 18 features between the starting edges: what tuning and selection have to beat
    columns: ["T?F?M?"]
    steps: [bootstrap_discriminant]
evaluation:
  method: cross_validation
  folds: 10
  positive: successful
baselines: [age, age_sex, heart_rate]
