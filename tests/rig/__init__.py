"""What tests and benchmarks stand on: virtual studios, and real ones inside namespaces."""
