"""The asv suite: throughput, memory, start-up and regret, as d and n grow."""

import tempfile

import deepc_fast as df

from . import cases


class _Sweep:
    param_names = ["policy", "d", "n"]
    timeout = 600

    def setup(self, policy, dim, horizon):
        self.case = cases.Case(policy, dim, horizon)
        if not self.case.is_practical():
            raise NotImplementedError  # asv's way to skip
        cases.warm_up(self.case)

    def track_throughput(self, *_):
        return cases.throughput(self.case)

    def peakmem_simulate(self, *_):
        df.simulate(self.case.make(), self.case.market(), 1, horizon=self.case.horizon)

    def track_allocated(self, *_):
        return cases.peak_bytes(self.peakmem_simulate)

    def track_expected_regret(self, *_):
        case = self.case
        result = df.simulate(case.make(), case.market(), 10, horizon=case.horizon)
        return float(result.expected_regret.mean())

    track_throughput.unit = "customers / second"
    track_allocated.unit = "bytes"
    track_expected_regret.unit = "revenue"


_HORIZONS = cases.sizes(1000, 10_000, 100_000)


class Grids(_Sweep):
    params = [cases.GRIDS, cases.sizes(1, 2, 3, 4), _HORIZONS]


class ManyFeatures(_Sweep):
    params = [cases.WIDE, cases.sizes(2, 10, 100, 1000), _HORIZONS]


class Startup:
    param_names = ["policy"]
    params = [cases.sizes(*cases.GRIDS, *cases.WIDE)]
    timeout = 600

    def setup(self, policy):
        self.code = cases.Case(policy, 2).first_price()
        exec(self.code)

    def timeraw_first_price_warm(self, policy):
        return self.code

    def track_first_price_cold(self, policy):
        with tempfile.TemporaryDirectory() as folder:
            return cases.process_seconds(self.code, folder, NUMBA_CACHE_DIR=folder)

    timeraw_first_price_warm.repeat = 3
    track_first_price_cold.unit = "seconds"


def timeraw_import():
    return "import deepc_fast"
