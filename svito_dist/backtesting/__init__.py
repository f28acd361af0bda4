"""The walk through the origins, the universe and the accounts. It runs without a cluster."""
