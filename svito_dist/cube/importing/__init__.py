"""Daily matrices that users already have, on their way into a cube."""
