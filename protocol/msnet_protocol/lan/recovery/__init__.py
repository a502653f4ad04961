"""Recovery from lost packets: repeats, loss reports, and resending state."""
