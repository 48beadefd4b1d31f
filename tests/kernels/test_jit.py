from metaframe.kernels.jit import kernel


def test_compiles_where_no_cache_can_be_kept():
    # A function with no source file has no cache folder, as when nothing is writable.
    names = {}
    exec("def double(x): return 2 * x", names)
    assert kernel(names["double"])(21) == 42
