"""ECGs as delimited text: a column per lead, perhaps one of times, perhaps notes above."""
