"""Measuring a studio: load, a testbed of namespaces, and what the figures are made with."""
