from metaframe.kernels.jit import Kernel
from metaframe.simulation.warm_up import compile_kernels, every_kernel


def test_compiling_ahead_reaches_every_kernel():
    assert compile_kernels() > 0
    # A kernel that came from the cache holds those that it calls.
    pending, reached = [kernel for kernel in every_kernel() if kernel.compiled.signatures], set()
    while pending:
        function = (kernel := pending.pop()).function
        reached.add(kernel)
        named = (function.__globals__.get(name) for name in function.__code__.co_names)
        pending += [item for item in named if isinstance(item, Kernel) and item not in reached]
    assert {
        f"{kernel.__module__}.{kernel.__name__}" for kernel in every_kernel() - reached
    } == set()
