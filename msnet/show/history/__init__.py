"""The history of changes, and taking them back."""
