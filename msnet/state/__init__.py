"""What a node stores in `state.json`, and the parts that keep it up to date."""
