"""Training the network that marks the waves."""
