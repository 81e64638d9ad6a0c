"""`make bench-calls`: each way to call a pricer from Python, against an array with no rules."""

from ..suites import calls, cases
from .common import print_table, side_by_side


def row(seller):
    ways = [way for way in calls.WAYS if calls.applies(seller, way)]
    times = dict(
        zip(ways, side_by_side(*(calls.prepared(seller, way) for way in ways)), strict=True)
    )
    plain = times[ways[0]]
    ratios = (f"{times[way] / plain:.1f}" if way in times else "-" for way in calls.WAYS[1:])
    return f"`{seller}`", f"{plain / cases.HORIZON * 1e6:.1f}", *ratios


if __name__ == "__main__":
    header = "seller", "an array, us", *calls.WAYS[1:]
    print_table("A step from Python", header, map(row, cases.sizes(*calls.SELLERS)))
