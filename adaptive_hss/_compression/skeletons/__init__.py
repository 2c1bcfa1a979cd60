"""Constructions that draw no sample, since the structure of A tells which columns to look at."""
