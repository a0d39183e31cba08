"""How tests/samples/format-1 was made, by release 0.1.0. Those files stand for what users have
stored, so this script overwrites none of them."""

from make_release_record import compact
from released_cases import CASES, SAMPLES


def main():
    SAMPLES.mkdir(exist_ok=True)
    for name, case in CASES.items():
        if (SAMPLES / f"{name}.finished.json").exists():
            continue
        budget = None
        for state in ["finished", "unfinished"]:
            journal = SAMPLES / f"{name}.{state}.db"
            report = case.run(seed=1, width=4, journal=journal, max_queries=budget)
            report.save(journal.with_suffix(".json"))
            compact(journal)
            print(name, state, report.verdict, report.features, report.cost.queries)
            purposes = report.cost.by_purpose
            measuring = sum(purposes.get(each, 0) for each in ["curve", "flip_rates"])
            budget = (report.cost.queries - measuring) * 2 // 3


if __name__ == "__main__":
    main()
