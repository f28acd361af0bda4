"""Any CSV or Parquet file as typed columns. Knows nothing of prices."""
