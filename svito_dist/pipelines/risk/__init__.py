"""The risk of a user's own book."""
