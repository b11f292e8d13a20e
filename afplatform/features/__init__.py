"""Feature sets, and the recipe that applies them to a recording."""
