"""The nominal and the measured error rate of every test and interval: see `__main__`."""
