"""Where the P waves, QRS complexes and T waves of each lead begin and end."""
