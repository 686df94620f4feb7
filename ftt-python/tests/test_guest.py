"""Threads, signals and forks. Each test that could hang runs in a process with a time limit."""

import concurrent.futures
import os
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import ftt

# It would take minutes.
LONG = "ftt.einsum('ab,ac,ad,bc,bd,cd->', *[scipy.sparse.csr_array(np.triu(np.ones((2500, 2500))))] * 6, memory_limit=2**28{})"


def run(program):
    source = "import os, signal, threading, time\nimport ftt, numpy as np, scipy.sparse\n" + textwrap.dedent(program)
    done = subprocess.run([sys.executable, "-W", "ignore", "-c", source], capture_output=True, text=True, timeout=60, check=False)
    assert done.returncode == 0, done.stderr
    return done


def matrix(size, seed=0):
    return scipy.sparse.random_array((size, size), density=30 / size, format="csr", rng=seed)


def test_calls_from_several_threads_give_the_same_bits_as_one_thread():
    matrices, threads = [matrix(size) for size in (30, 100, 1000, 4000)], ftt.get_num_threads()
    ftt.set_num_threads(1)
    expected = [ftt.einsum("ij,kj->ik", own, own) for own in matrices]
    try:
        for count in (threads, 3):
            ftt.set_num_threads(count)
            assert ftt.get_num_threads() == count
            with concurrent.futures.ThreadPoolExecutor(4) as pool:
                results = list(pool.map(lambda own: ftt.einsum("ij,kj->ik", own, own), matrices * 3))
            for result, right in zip(results, expected * 3, strict=True):
                assert_array_equal(result.data, right.data)
                assert_array_equal(result.indices, right.indices)
    finally:
        ftt.set_num_threads(threads)
    with pytest.raises(ValueError):
        ftt.set_num_threads(0)


@pytest.mark.skipif(sys.platform != "linux", reason="threads are counted in /proc")
def test_the_thread_count_is_kept():
    run("""
        count, array = lambda: len(os.listdir("/proc/self/task")), np.ones((900, 900))
        before = count()
        ftt.set_num_threads(5)
        ftt.einsum("ij,jk->ik", array, array)
        assert count() == before + 5
    """)


def test_other_threads_run_during_a_call():
    array, ticks, is_done = np.ones((700, 700)), [], threading.Event()

    def tick():
        while not is_done.wait(0.0005):
            ticks.append(None)

    interval, thread = sys.getswitchinterval(), threading.Thread(target=tick)
    # The GIL then changes hands only where its holder gives it up.
    sys.setswitchinterval(100)
    try:
        thread.start()
        for size in (400, 700):
            operand = array[:size, :size].copy()
            before = len(ticks)
            for _ in range(20):
                ftt.einsum("ij,jk->ik", operand, operand)
            assert len(ticks) > before
    finally:
        sys.setswitchinterval(interval)
        is_done.set()
        thread.join()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
def test_children_and_grandchildren_of_a_fork_can_call():
    run("""
        def work():
            for size in (3, 300, 900):
                assert ftt.einsum("ij,jk->ik", *[np.ones((size, size))] * 2).sum() == size**3
        work()
        for _ in range(2):
            if child := os.fork():
                assert os.waitpid(child, 0)[1] == 0
                work()
                break
            signal.alarm(50)
            work()
    """)


@pytest.mark.skipif(sys.platform == "win32", reason="the signal is sent with kill")
def test_ctrl_c_stops_a_long_call_and_the_next_one_works():
    run(f"""
        def interrupt(done):
            if not sent:
                sent.append(threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start())
        sent = []
        signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            {LONG.format(", progress=interrupt")}
        except KeyboardInterrupt:
            assert ftt.einsum("ij,jk->", *[np.ones((900, 900))] * 2) == 900**3
        else:
            raise SystemExit("the call ended by itself")
    """)


def test_a_panic_in_the_callback_ends_the_call_first():
    run(f"""
        def panic(done):
            raise next(kind for kind in BaseException.__subclasses__() if kind.__name__ == "PanicException")("passed on")
        for callback in (lambda done: 1 / 0, panic):
            try:
                {LONG.format(", progress=callback")}
            except BaseException as error:
                last = str(error)
        assert last == "passed on"
        before = time.process_time()
        time.sleep(0.5)
        assert time.process_time() - before < 0.1
    """)


@pytest.mark.skipif(sys.platform == "win32", reason="the signal is sent with kill")
def test_an_interrupted_call_no_longer_reads_its_operand(tmp_path):
    run(f"""
        import mmap
        signal.signal(signal.SIGINT, signal.default_int_handler)
        memory, path = mmap.mmap(-1, 8 * 1500**2), {str(tmp_path / "a.mtx.gz")!r}
        array = np.ndarray((1500, 1500), float, memory)
        array[:] = np.pi
        try:
            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
            ftt.write(path, array)
            time.sleep(30)
        except KeyboardInterrupt:
            del array
            memory.close()
            time.sleep(0.3)
    """)


@pytest.mark.skipif(sys.platform == "win32", reason="the signal is sent with kill")
def test_ctrl_c_stops_a_write_and_leaves_no_file(tmp_path):
    run(f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        array = np.broadcast_to(np.pi, (6000, 6000))
        try:
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
            ftt.write({str(tmp_path / "a.mtx.gz")!r}, array)
        except KeyboardInterrupt:
            pass
    """)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="the signal is sent with kill")
def test_an_interrupted_read_holds_up_no_later_call(tmp_path):
    os.mkfifo(tmp_path / "silent")
    run(f"""
        signal.signal(signal.SIGINT, signal.default_int_handler)
        ftt.set_num_threads(1)
        try:
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
            ftt.read({str(tmp_path / "silent")!r}, float)
        except KeyboardInterrupt:
            assert ftt.einsum("ij,jk->", *[np.ones((900, 900))] * 2) == 900**3
        else:
            raise SystemExit("the call ended by itself")
    """)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no named pipe")
def test_a_pipe_is_read_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    run(f"""
        import pathlib, pytest
        path = pathlib.Path({str(tmp_path / "pipe")!r})
        with pytest.raises(ValueError, match="give the dtype"):
            ftt.read(path)
        threading.Thread(target=path.write_text, args=["1 2 0.5\\n2 1 1.5\\n"]).start()
        assert ftt.read(path, float).todense().tolist() == [[0, 0.5], [1.5, 0]]
    """)


def test_progress_rises_to_one_and_its_exception_stops_the_call():
    shares, operand = [], matrix(30_000)
    ftt.einsum("ij,jk,kl->i", operand, operand, operand, optimize=[(0, 1), (0, 1)], progress=shares.append)
    assert shares == sorted(shares) and shares[0] >= 0 and shares[-1] == 1
    run(f"""
        try:
            {LONG.format(", progress=lambda done: 1 / 0")}
        except ZeroDivisionError:
            raise SystemExit(0)
        raise SystemExit("the call ended by itself")
    """)


def test_a_bar_goes_to_the_error_stream(capsys):
    assert ftt.einsum("i->", np.ones(3), progress=True) == 3
    printed = capsys.readouterr()
    assert not printed.out and "100%" in printed.err and printed.err.endswith("\n")


def test_numpy_is_the_only_library_that_is_loaded():
    program = "import sys, ftt; (ftt.SparseTensor([[1, 2]]) @ [3, 4]).sum(); assert not {'scipy', 'sparse', 'torch'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
