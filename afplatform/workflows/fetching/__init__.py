"""Downloading public databases from PhysioNet, with their label tables."""
