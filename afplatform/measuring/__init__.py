"""Waves and measurements of whole records, of any length and from any source."""
