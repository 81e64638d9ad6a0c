"""What the dashboard tracks: time, memory, start-up and regret, as d and n grow. Less is better."""

import tempfile

import deepc_fast as df

from . import cases, hot_loops

_POLICIES = cases.sizes(*cases.GRIDS, *cases.WIDE)
_HORIZONS = cases.sizes(1000, 10_000, 100_000)


class _Compiled:
    timeout = 600
    param_names = ["policy", "d", "n"]

    def setup(self, policy, dim=2, horizon=cases.HORIZON):
        self.case = cases.Case(policy, dim, horizon)
        if not self.case.is_practical():
            raise NotImplementedError  # asv's way to skip
        cases.warm_up(self.case)


class _Sweep(_Compiled):
    def track_replay(self, *_):
        return 1e9 / cases.throughput(self.case)

    track_replay.unit = "ns a customer"


class Grids(_Sweep):
    params = [cases.GRIDS, cases.sizes(1, 2, 3, 4), _HORIZONS]


class ManyFeatures(_Sweep):
    params = [cases.WIDE, cases.sizes(2, 10, 100, 1000), _HORIZONS]


class HotLoops:
    params = [list(hot_loops.LOOPS), hot_loops.DIMS, hot_loops.HORIZONS]
    param_names = ["loop", "d", "n"]
    timeout = 600

    def setup(self, *size):
        self.call, self.customers = hot_loops.prepared(*size)

    def track_whole_grid(self, *_):
        return min(cases.seconds(self.call) for _ in range(5)) / self.customers * 1e9

    track_whole_grid.unit = "ns a customer"


class FromPython(_Compiled):
    params, param_names = [_POLICIES], ["policy"]

    def track_price_and_update(self, _):
        case = self.case
        runs = [(case.make(seed), *case.customers(seed)) for seed in range(8)]
        return min(cases.seconds(cases.python_loop, *run) for run in runs) / case.horizon * 1e9

    track_price_and_update.unit = "ns a customer"


class Simulate(_Compiled):
    params = [_POLICIES, cases.sizes(2, 4), cases.sizes(10_000, 100_000)]

    def _run(self, replications):
        case = self.case
        return df.simulate(case.make(), case.market(), replications, horizon=case.horizon)

    def track_allocated(self, *_):
        self._run(1)
        return cases.peak_bytes(self._run, 1)

    def track_expected_regret(self, *_):
        return float(self._run(10).expected_regret.mean())

    track_allocated.unit = "bytes"
    track_expected_regret.unit = "revenue"


class Startup:
    params, param_names = [cases.sizes("DeepCRounds", "ThompsonPricer")], ["policy"]
    timeout = 600

    def setup(self, policy):
        self.code = cases.Case(policy, 2).first_answer()
        exec(self.code)

    def peakmem_first_answer(self, policy):
        exec(self.code)

    def track_first_answer_warm(self, policy):
        with tempfile.TemporaryDirectory() as folder:
            return min(cases.process_seconds(self.code, folder) for _ in range(3))

    def track_first_answer_cold(self, policy):
        with tempfile.TemporaryDirectory() as folder:
            return cases.process_seconds(self.code, folder, NUMBA_CACHE_DIR=folder)

    track_first_answer_warm.unit = track_first_answer_cold.unit = "seconds"


def timeraw_import():
    return "import deepc_fast"


timeraw_import.rounds, timeraw_import.repeat = 1, 5
