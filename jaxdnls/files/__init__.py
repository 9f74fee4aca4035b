"""What is read and written: measured curves, case files and results."""
