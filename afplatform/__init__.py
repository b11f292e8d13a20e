"""From an ECG archive to validated atrial fibrillation models."""
