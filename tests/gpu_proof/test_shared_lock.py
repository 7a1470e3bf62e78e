"""A thread that times a kernel has the device to itself."""

import threading

import pytest

from gpu_nmmv.engine.cuda.shared_lock import SharedLock


@pytest.mark.parametrize(
    ("hold", "request_lock"), [(SharedLock.shared, SharedLock.exclusive), (SharedLock.exclusive, SharedLock.shared)]
)
def test_an_exclusive_holder_never_overlaps_with_a_sharer(hold, request_lock):
    lock = SharedLock()
    events = []

    def enter_second():
        with request_lock(lock):
            events.append("second")

    thread = threading.Thread(target=enter_second)
    with hold(lock):
        thread.start()
        thread.join(0.2)
        events.append("first")
    thread.join()
    assert events == ["first", "second"]


def test_the_exclusive_holder_can_share_the_lock_with_itself():
    lock = SharedLock()
    with lock.exclusive(), lock.shared():
        pass  # it would wait forever if it could not
