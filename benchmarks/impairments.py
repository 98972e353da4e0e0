"""What correlation, ageing and calibration error cost: `python -m benchmarks.impairments`."""

import argparse

import cfjax
from benchmarks.measuring import row
from cfjax._src.results.statistics import half_width

SCHEMES = ["centralized", "local-mmse", "br", "gb", "gb-residual"]
CASES = [
    {"angular_spread_deg": 15},
    {"angular_spread_deg": 5},
    {"ageing_correlation": 0.9999},
    {"ageing_correlation": 0.999},
    {"ageing_correlation": 0.99},
    {"calibration_phase_deg": 1, "calibration_amplitude_db": 0.1},
    {"calibration_phase_deg": 5, "calibration_amplitude_db": 0.5},
    {"calibration_phase_deg": 20, "calibration_amplitude_db": 1},
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=200)
    drops = parser.parse_args().drops
    row(["change", *SCHEMES, "widest 95% interval"], heading=True)
    for keys in CASES:
        summary = cfjax.summarize(
            cfjax.simulate(cfjax.Scenario(**keys), SCHEMES, drops=drops, iterations=14)
        )
        label = ", ".join(f"`{key} = {value}`" for key, value in keys.items())
        peaks = (f"{peak:.1f}" for peak in summary.peak_effective_rate.values)
        row([label, *peaks, f"± {half_width(float(summary.peak_stderr.max()), drops):.1f}"])


if __name__ == "__main__":
    main()
