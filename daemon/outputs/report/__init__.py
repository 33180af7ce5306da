"""What leaves the station as a file: the report, and Parquet."""
