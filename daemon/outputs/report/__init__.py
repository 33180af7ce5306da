"""The files that the station exports: the HTML report, and Parquet."""
