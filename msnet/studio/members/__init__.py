"""What `msnet invite`, `join` and `leave` do."""
