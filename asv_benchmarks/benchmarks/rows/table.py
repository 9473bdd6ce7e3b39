"""The register of rows."""

#: name ↦ (the work and its unit, the function that measures it)
ROWS = {}


def row(work):
    def register(measure):
        ROWS[measure.__name__] = work, measure
        return measure

    return register
