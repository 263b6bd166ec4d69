"""No finished solve is lost, and no output harms a terminal or ends in a traceback."""

import gzip
import io
import json
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

from sdpadmm import Result, models
from sdpadmm.cli import main
from sdpadmm.io import write_cbf, write_sdpa
from sdpadmm.models import cut
from sdpadmm.result import storage

from ..helpers.sample_files import CBF, TERMS

PATH = "1 2\n2 3\n"
each_signal = pytest.mark.parametrize("kind", [signal.SIGINT, signal.SIGTERM])


@pytest.fixture
def graph(write):
    return str(write("path.edges", PATH))


@pytest.fixture
def saved(tmp_path):
    return str(tmp_path / "run.npz")


@each_signal
@pytest.mark.parametrize("more", [[], ["--json"]])
def test_a_signal_during_rounding_costs_only_the_solution(graph, saved, monkeypatch, capsys, kind, more):
    before = []

    def search(*_):
        before.append(Result.load(saved).status)  # which even SIGKILL would leave
        signal.raise_signal(kind)

    monkeypatch.setattr(cut, "lowest_energy", search)
    assert main(["solve", graph, "--output", saved, *more]) == 130
    result = Result.load(saved)
    assert before == ["optimal"] and "optimal" in capsys.readouterr().out
    assert result.solution is None and "search for a solution was interrupted" in result.message
    monkeypatch.undo()
    assert main(["solve", graph, "--warm-start", saved, "--output", saved]) == 0
    assert Result.load(saved).solution_value == 2


@each_signal
@pytest.mark.parametrize(("call", "value"), [(1, None), (2, 2)])
def test_a_signal_during_a_save_waits_for_it(graph, saved, monkeypatch, kind, call, value):
    calls, write = [], storage.write

    def disturbed(*arguments, **options):
        calls.append(options)
        if len(calls) == call:
            signal.raise_signal(kind)
        write(*arguments, **options)

    monkeypatch.setattr(storage, "write", disturbed)
    assert main(["solve", graph, "--output", saved]) == 130
    assert len(calls) == 2 and Result.load(saved).solution_value == value


def test_rounding_that_runs_out_of_memory(graph, saved, monkeypatch, capsys):
    def search(*_):
        raise MemoryError

    monkeypatch.setattr(cut, "lowest_energy", search)
    assert main(["solve", graph, "--output", saved]) == 2
    assert Result.load(saved).status == "optimal" and "did not fit in memory" in capsys.readouterr().err


# Each worker imports this script, and so gets a search that says when it has begun, and never ends.
ENDLESS_ROUNDING = """
import os, sys, time
from sdpadmm.cli import main
from sdpadmm.models import cut

def search(*_):
    os.write(2, b"rounding\\n")
    time.sleep(60)

cut.lowest_energy = search
if __name__ == "__main__":
    sys.exit(main())
"""


def with_this_package():
    return os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}


@pytest.mark.parametrize("whole_group", [False, True], ids=["SIGTERM to the parent", "Ctrl-C to all"])
def test_jobs_that_are_rounding_still_report(write, graph, whole_group):
    command = [sys.executable, write("slow.py", ENDLESS_ROUNDING), "solve", *[graph] * 3, "--jobs", "2", "--json"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, text=True, env=with_this_package(), start_new_session=True) as process:
        assert [process.stderr.readline() for _ in range(2)] == ["rounding\n"] * 2
        if whole_group:
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.terminate()
        out, error = process.communicate()
    assert (process.returncode, error) == (130, "sdpadmm: interrupted\n")
    assert [(line["status"], line["solution"]) for line in map(json.loads, out.splitlines())] == [("optimal", None)] * 2


@pytest.mark.parametrize("mark", ["\x1bc", "\x9b2J", "\r", "\x07", "\u202e"], ids=ascii)
def test_names_cannot_steer_the_terminal(write, capsys, graph, mark):
    named = str(write(f"a{mark}.edges", f"x{mark}y,b\nb,c\n".replace("\r", "")))
    cone = str(write("a.cbf", CBF.replace("L= 1", f"L{mark}1 1")))
    for more in ([named], [named, "--json"], [f"no{mark}"], [cone], [graph, "--output", f"no{mark}/a"]):
        main(["solve", *more])
    with pytest.raises(SystemExit):
        main(["solve", graph, f"--{mark}"])
    out, error = capsys.readouterr()
    assert mark[0] not in out + error and ascii(mark)[1:-1] in out and error.count(ascii(mark)[1:-1]) >= 3


def test_a_console_that_cannot_encode_a_name(write, monkeypatch):
    for stream in ("stdout", "stderr"):
        monkeypatch.setattr(sys, stream, io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert main(["solve", str(write("é图.edges", PATH)), "é图"]) == 2
    assert all(b"\xe9\\u56fe" in stream.buffer.getvalue() for stream in (sys.stdout, sys.stderr))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no device that is always full")
@pytest.mark.parametrize("saving", [False, True])
def test_a_full_standard_output(graph, saved, saving):
    command = [sys.executable, "-m", "sdpadmm", "solve", graph, *["--output", saved] * saving]
    with open("/dev/full", "w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2 and done.stderr.startswith("sdpadmm: standard output cannot be written")
    assert len(done.stderr.splitlines()) == 1 and os.path.exists(saved) == saving


def test_a_reader_that_leaves_does_not_cost_the_saved_result(graph, saved, monkeypatch, capsys):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe)
        assert main(["solve", graph, "--output", saved]) == 1
    assert Result.load(saved).solution_value == 2 and not capsys.readouterr().err


def test_json_has_the_notices(write, capsys):
    assert main(["solve", str(write("a.txt", TERMS)), "--model", "qubo", "--json"]) == 0
    line = json.loads(capsys.readouterr().out)
    assert line["solution"] == [1, 0, 1] and "read as a QUBO" in line["notices"][0]


@pytest.mark.parametrize("writer", [write_sdpa, write_cbf])
def test_a_gzip_file_does_not_carry_its_scratch_name(tmp_path, writer):
    writer(models.theta(np.zeros((2, 2))), tmp_path / "a.gz")
    data, has_a_name = (tmp_path / "a.gz").read_bytes(), 0x08
    assert gzip.decompress(data) and not data[3] & has_a_name


HALF_SENT = """
import os, struct, sys, time
from sdpadmm.cli.workers import pool

def send_half(marker):
    pipe = sys._getframe(1).f_locals["result_queue"]._writer
    os.write(pipe.fileno(), struct.pack("!i", 1000) + b"half")
    open(marker, "w").close()
    time.sleep(60)

if __name__ == "__main__":
    with pool(1) as executor:
        executor.submit(send_half, sys.argv[1])
        while not os.path.exists(sys.argv[1]):
            time.sleep(0.01)
    print("closed")
"""


def test_a_pool_closes_although_a_worker_is_in_the_middle_of_its_answer(write, tmp_path):
    command = [sys.executable, write("half.py", HALF_SENT), tmp_path / "sent"]
    done = subprocess.run(command, capture_output=True, text=True, env=with_this_package(), timeout=120, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "closed\n", "")
