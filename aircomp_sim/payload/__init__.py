"""Sends a user's own data over the link, in place of Gaussian symbols.

`samples` and `scaling` map data to symbols and back, and `data_file` supplies the data from a file.
The other modules read sensor logs (`logs`), or suggest the keys with which to read one (`survey`,
`advice`).
"""
