"""What the scripts share."""

from . import reference


def numpy_policy(case, seed=0):
    """The plain NumPy version. `ThompsonPricer` is held against the paper's policy for its d."""
    if case.policy == "ThompsonPricer":
        case = case._replace(policy="DeepC" if case.dim < 5 else "SparseDeepC")
    return getattr(reference, case.policy)(**case.arguments(), seed=seed)


def print_table(title, header, rows):
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
