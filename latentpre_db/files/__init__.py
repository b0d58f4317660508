"""Policy files, and the tables in CSV files, workbooks and Parquet files."""
