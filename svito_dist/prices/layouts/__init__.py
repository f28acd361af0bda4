"""What the columns and the path of a price table mean."""
