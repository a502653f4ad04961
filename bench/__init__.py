"""Every published figure, measured beside its peer or baseline, inside namespaces."""
