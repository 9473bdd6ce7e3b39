"""Files of prices, returns or positions, turned into frames on one clock.

Start at `readers`. A file passes through these in turn:

    formats, delimited, layout   bytes to a `Table` (`table`), whose cells `cells` classifies
    time_columns, dates          the time of each row
    columns, headings, patterns  the columns and symbols that hold assets
    series                       one clean series for each asset
    align, timestamps            the series of all files side by side, and their log returns

Headings and options decide before values do. Few layouts have a specification, so most thresholds
here are judgements, tried on vendors' files. What is taken or dropped gets a note, and a doubt that
would change a number is an error.
"""
