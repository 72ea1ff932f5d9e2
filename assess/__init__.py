"""Age- and size-structured fish stock assessment."""
