import cfjax

UNEVEN = cfjax.Scenario(
    base_stations=4,
    bs_antennas=5,
    group_size=[1, 2, 4],
    ue_weights=[1, 0.5, 2, 3, 0.2, 1, 1.5],
    cluster_size=2,
)


def failures(report):
    return {check.name for check in report.checks if not check.passed}
