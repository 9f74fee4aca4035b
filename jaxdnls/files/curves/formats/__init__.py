"""Every format becomes the same `Table`. `source.py` tells the formats apart.

Text (`decoding`) and workbooks (`sheets`, with `xlsx`, `xls` and `ods`) are rows,
among which the table is found. Array files and data frames (`array_files`, `nested`) are named
arrays, of which those of one length make the table (`aligned`).
"""
