"""Dated events, a scheduler, clients and the graph that joins them. It knows no network."""
