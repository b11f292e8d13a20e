"""PhysioNet's WFDB records: a text header beside binary signal files."""
