"""The built-in feature sets, by the name that a pipeline file uses."""

FEATURE_SETS = {
    "heart_rate": "afplatform.features.heart_rate:HeartRate",
    "fourier_bessel": "afplatform.features.fourier_bessel:FourierBessel",
    "wigner_variations": "afplatform.features.variations:WignerVariations",
    "choi_williams_variations": "afplatform.features.variations:ChoiWilliamsVariations",
    "stft_variations": "afplatform.features.variations:StftVariations",
    "gft_variations": "afplatform.features.variations:GftVariations",
    "gft_bands": "afplatform.features.variations:GftBands",
    "sparse_gabor": "afplatform.features.atrial_wave:SparseGabor",
    "dominant_frequency": "afplatform.features.atrial_wave:DominantFrequency",
    "atrial_entropy": "afplatform.features.atrial_wave:AtrialEntropy",
    "atrial_activity": "afplatform.features.atrial_activity:AtrialActivity",
    "rhythm": "afplatform.features.rhythm:Rhythm",
    "ectopy": "afplatform.features.ectopy:Ectopy",
    "median_beat": "afplatform.features.median_beat:MedianBeat",
    "consistency": "afplatform.features.consistency:Consistency",
    "p_waves": "afplatform.features.p_waves:PWaves",
    "residual_spectrum": "afplatform.features.residual:ResidualSpectrum",
    "noise": "afplatform.features.residual:Noise",
    "choi_williams_areas": "afplatform.features.beat_map:ChoiWilliamsAreas",
    "choi_williams_cells": "afplatform.features.beat_map:ChoiWilliamsCells",
}
