"""The zarr collection of recordings and labels."""
