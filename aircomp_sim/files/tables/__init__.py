"""Reads tables from text files, Excel workbooks and Parquet files.

`containers` opens a file, `layout` and `text` parse a text table into a `table.Table`, and `arrays`
turns that into an array of numbers. pandas does the parsing, and is imported only when needed.
"""
