"""The control path: from directories to the kernel's routes, and the guard against loops."""
