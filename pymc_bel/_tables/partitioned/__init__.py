"""Tables that Dask holds in partitions. Rows stay where they are, and small summaries travel."""
