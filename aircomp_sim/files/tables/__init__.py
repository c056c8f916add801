"""Tables in text, workbooks and Parquet. pandas reads them, and is imported on use."""
