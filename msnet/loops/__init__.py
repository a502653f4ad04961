"""The guard against feedback loops: it finds, slows and cuts them."""
