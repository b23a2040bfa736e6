"""Read rates from files. `read.py` takes each file through four stages, each of which is a package.

First, `containers` opens a file of any format as sheets of cells. Second, `tables` finds the tables in each
sheet, with their titles and headers. Third, `meaning` works out what the columns and labels stand for, and
reads the numbers; `producers` helps it with the layouts of known sources. Fourth, `rates` makes labelled
arrays of the numbers, and merges those of all files.

Throughout, a "key" is a column of labels that will become a dimension, such as age, year or sex. A "folded"
name has been reduced to lower-case letters and digits, so that its spellings compare equal. A "series" is the
numbers of one population in one year.
"""
