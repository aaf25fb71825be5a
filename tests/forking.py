"""Forks a process at the worst moment for a lock."""

import multiprocessing
import threading


def exit_code_of_fork(lock, target, *args):
    """Of a child that calls `target`, and is forked while another thread is inside `lock`."""
    held, done = threading.Event(), threading.Event()

    def hold():
        with lock:
            held.set()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    child = multiprocessing.get_context("fork").Process(target=target, args=args)
    child.start()
    done.set()
    child.join(60)
    child.kill()
    thread.join()
    return child.exitcode
