"""The built-in feature sets, by the name that a pipeline file uses."""

FEATURE_SETS = {
    "heart_rate": "afplatform.features.heart_rate:HeartRate",
    "fourier_bessel": "afplatform.features.fourier_bessel:FourierBessel",
}
