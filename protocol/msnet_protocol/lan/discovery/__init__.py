"""Finding other hosts, proving that they are alive, and fetching their directories."""
