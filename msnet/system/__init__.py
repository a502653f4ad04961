"""What touches the operating system: homes, files, locks, signals and services."""
