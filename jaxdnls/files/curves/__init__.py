"""Decay curves, from files as laboratories save them. `read_decay.py` is the way in.

A file goes from bytes (`source`, `decoding`, `workbook`) to rows (`delimited`), to a table with
named columns (`table`, `header`, `labels`), to the three that matter (`columns`), and to seconds
and atoms (`notation`, `cells`, `quantities`).
"""
