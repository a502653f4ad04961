"""What tests use inside the guest that `run` boots: real ALSA, and USB devices to unplug."""
