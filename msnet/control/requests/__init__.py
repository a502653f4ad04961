"""The requests that are the node's own. A feature keeps its requests in its own folder."""
