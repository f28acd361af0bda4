"""From bytes to columns of numbers and stamps, with no idea of what they mean."""
