"""The control path: from the hosts' directories to the kernel's routes."""
