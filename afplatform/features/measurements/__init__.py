"""What is measured on the waves: intervals, axes, amplitudes and heart-rate variability."""
