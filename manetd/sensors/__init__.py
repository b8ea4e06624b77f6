"""What a node knows about itself from outside the network: its battery."""
