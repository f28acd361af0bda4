"""Bytes on disk or S3: locations, checksummed day chunks, completion records and locks."""
