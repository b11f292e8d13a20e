"""Cleaning, beats, atrial activity and simulation, as functions of arrays."""
