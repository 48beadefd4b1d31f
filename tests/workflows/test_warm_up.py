import multiprocessing

from metaframe.kernels.jit import Kernel
from metaframe.workflows.warm_up import compile_kernels, every_kernel


def kernels_left_out():
    assert compile_kernels() > 0
    # A kernel that came from the cache holds those that it calls.
    pending, reached = [kernel for kernel in every_kernel() if kernel.compiled.signatures], set()
    while pending:
        function = (kernel := pending.pop()).function
        reached.add(kernel)
        named = (function.__globals__.get(name) for name in function.__code__.co_names)
        pending += [item for item in named if isinstance(item, Kernel) and item not in reached]
    return {f"{kernel.__module__}.{kernel.__name__}" for kernel in every_kernel() - reached}


def test_compiling_ahead_reaches_every_kernel():
    # In a new process, where no other test has used any.
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(kernels_left_out) == set()
