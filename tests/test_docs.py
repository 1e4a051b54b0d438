"""Every snippet and command of the README and the manual runs, and prints what its page shows.

One whose output is shown runs as it stands. The others run at a small size.
"""

import contextlib
import io
import math
import re
import shlex
import sys
import types
from pathlib import Path

import pytest
from distributed import LocalCluster
from sybil import Sybil
from sybil.parsers.markdown import CodeBlockParser

from sionna_harq.cli import main
from sionna_harq.design import question, shapes
from sionna_harq.design.candidates import Candidates
from sionna_harq.sampling import seeds
from sionna_harq.sampling.run import Stopping
from tests.helpers import on_tensorflow

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LOCAL = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d*)?(?:e[-+]\d+)?")
# Another processor gives other draws. Two runs to 10% differ by about 7%, and 1.5 is 5 times that.
FACTOR, TOLERANCE, SHARE = 1.5, 0.4, 0.03


class Cluster(LocalCluster):
    """One worker in this process, which also stands in for Slurm's."""

    def __init__(self, **_):
        super().__init__(
            n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOCAL
        )

    def scale(self, n=0, jobs=0):
        """Dask stops its workers by `scale(0)`. If that did nothing, closing could hang."""
        return super().scale(min(n + jobs, 1))


@contextlib.contextmanager
def small():
    check = Stopping.__post_init__

    def rough(self):
        check(self)
        object.__setattr__(self, "rel_error", max(self.rel_error, 0.5))
        packets = 16 if self.max_packets <= 20_000 else min(self.max_packets, 30_000)
        object.__setattr__(self, "max_packets", packets)

    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "dask_jobqueue", types.SimpleNamespace(SLURMCluster=Cluster))
        patch.setattr(shapes, "MOST_ROUNDS", 2)
        patch.setattr(shapes, "MOST_SYMBOLS", 4)
        patch.setattr(shapes, "TRIED_MODULATIONS", ("qpsk",))
        patch.setattr(Stopping, "__post_init__", rough)
        patch.setattr(seeds, "secrets", types.SimpleNamespace(randbits=lambda _: 1))
        patch.setattr(question, "candidates_of", Candidates)  # or its cache would keep small ones
        yield


def run_commands(code, _):
    for line in code.replace("\\\n", " ").splitlines():
        if not line.startswith("sionna-harq "):
            continue
        words = shlex.split(line, comments=True)[1:]
        if "--scheduler" in words:
            with Cluster() as local:
                assert main([*words[:-1], local.scheduler_address]) == 0, line
        else:
            assert main(words) == 0, line


def running(run):
    """An evaluator, which keeps what the snippet prints."""

    def evaluate(example):
        is_shown = re.match(r"\s*(<!--.*-->\s*)?```text", example.document.text[example.end :])
        size = contextlib.nullcontext() if is_shown else small()
        with size, contextlib.redirect_stdout(printed := io.StringIO()):
            run(str(example.parsed), example.namespace)
        example.namespace["printed"] = printed.getvalue()

    return evaluate


def differences(shown, printed, tolerance=TOLERANCE):
    def words(text):
        return NUMBER.sub(" # ", text.replace("─", "")).split()

    if words(shown) != words(printed):
        return ["its words"]

    def is_close(first, second):
        if "e" in first:
            return 1 / FACTOR < float(second) / float(first) < FACTOR
        return math.isclose(float(first), float(second), rel_tol=SHARE, abs_tol=tolerance)

    pairs = zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True)
    return [f"{second} for {first}" for first, second in pairs if not is_close(first, second)]


def compare(example):
    comment = example.document.text[: example.start].rstrip().rpartition("\n")[2]
    texts, tolerance = (str(example.parsed), example.namespace["printed"]), TOLERANCE
    if given := re.fullmatch(r"<!-- tolerance: (.*) -->", comment):
        tolerance = float(given[1])
    if given := re.fullmatch(r"<!-- compare only: (.*) -->", comment):
        texts = [" ".join(re.findall(given[1], text)) for text in texts]
    assert texts[0].strip(), "the page shows no output"
    assert not differences(*texts, tolerance), example.namespace["printed"]


EVALUATORS = {
    "python": running(exec),
    "bash": running(run_commands),
    "toml": lambda example: Path("study.toml").write_text(example.parsed) and None,
    "text": compare,
}
MANUAL = Sybil([CodeBlockParser(language, own) for language, own in EVALUATORS.items()])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [p for p in PAGES if list(MANUAL.parse(p))], ids=lambda p: p.name)
def test_a_page_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    document = MANUAL.parse(page)
    for example in document:
        example.evaluate()
    if page.name == "README.md":
        names = document.namespace
        assert names["result"].stopped_by == "precision" and names["best"].bler_ci[1] <= 1e-5


@pytest.mark.slow
@on_tensorflow
def test_the_system_level_loop_of_the_manual_runs_with_its_rest_under_xla(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (ROOT / "docs/system.md").read_text(), {}
    plain, compiled = re.findall(r"```py(?:thon)?\n(.*?)```", page, re.DOTALL)[:2]
    exec(plain.replace("range(150)", "range(20)") + compiled, names)
    summary = names["harq"].summary()
    assert summary.slots == 170 and 0.03 < summary.bler_per_round[0] < 0.4 and summary.bler < 0.05


def test_the_stand_in_cluster_stops_its_worker_before_its_scheduler():
    with Cluster() as local:
        local.scale(jobs=32)
        (worker,) = local.workers.values()
    assert not local.workers and worker.status.name == "closed"


def test_the_comparison_sees_a_wrong_figure_and_a_wrong_word():
    assert not differences("BLER 2.0e-05 at 13.1 dB", "BLER  2.2e-05 at 13.3 dB")
    for wrong in "BLER 4.0e-05 at 13.1 dB", "BLER 2.0e-05 at 14.1 dB", "BER 2.0e-05 at 13.1 dB":
        assert differences("BLER 2.0e-05 at 13.1 dB", wrong)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        heads = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", head.lower()).replace(" ", "-") for head in heads]
