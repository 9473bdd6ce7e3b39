"""Files of prices or returns, turned into frames on one clock.

Start at `readers`. A file passes through these in turn:

    formats, delimited        bytes to a `Table` (`table`), whose cells `cells` classifies
    time_columns, timestamps  the time of each row
    columns, patterns         the columns and symbols that hold assets, by headings and by values
    series                    one clean series for each asset
    align                     the series of all files side by side, and their log returns

Few layouts have a specification, so most thresholds here are judgements, tried on vendors' files.
What is taken or dropped gets a note, and a doubt that would change a number is an error.
"""
