"""Files of prices or returns, turned into frames on one clock.

A file passes through these in turn, and each imports only those before it:

    tables/          bytes to cells under their headings
    times/           the columns that tell the time, and the spacing of the times
    assets/          the columns that hold assets, as series in time order
    aligning         the series of all files on the union of their times
    differencing     that panel to log returns
    returns, prices  the public functions
"""
