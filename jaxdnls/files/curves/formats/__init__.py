"""Every format becomes the same `Table`. `source.py` tells the formats apart.

Text (`decoding`) and workbooks (`sheets`, with `xlsx`, `xls` and `ods`) are rows, among which the
table is found. Array files (`array_files`, `matlab`, `hdf5`) and data frames hold named arrays
(`nested`), of which those of one length make the table (`aligned`).
"""
