"""The whole studio in one document, and making one component out of several."""
