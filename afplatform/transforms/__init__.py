"""Time-frequency transforms and signal operators, as functions of arrays."""
