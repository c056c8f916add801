"""Reads numeric arrays, such as channels and sensor data, from users' files in many formats.

Start with `array_file.ArrayFile`, which ties the steps together: `sources` finds the files,
`formats` and `readers` list their variables, `contents` picks one, `axes` puts its axes in order,
and `decoding` turns the stored numbers into the values that they stand for.
"""
