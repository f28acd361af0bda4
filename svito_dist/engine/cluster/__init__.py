"""Starting, reaching, checking and watching Dask clusters."""
