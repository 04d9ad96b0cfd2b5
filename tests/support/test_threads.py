from threadpoolctl import threadpool_info, threadpool_limits

from bayestars.support.threads import one_thread


def threads():
    return {library["num_threads"] for library in threadpool_info()}


def test_the_limit_applies_each_time_and_is_lifted_after():
    import scipy.linalg  # noqa: F401

    with threadpool_limits(2):
        before = threads()
        for _ in range(2):
            with one_thread():
                assert threads() == {1}
            assert threads() == before
