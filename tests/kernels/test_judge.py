from fastmucogarch_kernels.screen.judge import ASSET, TABLE, column, first_memory

#: The order in which saved filter states hold the fields.
STORED = """log_price shift kept_at missed moved_at moved_on moves scale tick log_before returning
run chance jump jump_from jump_shift jump_rows jump_moves latest_size seen unchanged still_weeks"""


def test_the_columns_of_the_memory_keep_their_stored_order():
    assert [column(name) for name in STORED.split()] == [*range(20), 26, 33]
    assert len(ASSET) == len(STORED.split())
    assert TABLE.names == ("time", "gap", "clock")
    assert first_memory(3).shape == (4, 40)
