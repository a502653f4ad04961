"""The note path: the scheduler, clients and routes. No graph, no asyncio, no network."""
