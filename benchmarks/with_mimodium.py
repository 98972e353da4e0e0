"""The book's six uplink schemes in mimodium, on a given setup: with_mimodium.py FILE REALIZATIONS

It runs in a Python of its own, which has mimodium and needs no cfjax. It prints JSON.
"""

import json
import sys
import time

import mimodium
import numpy as np
from dagreon import Workflow, task
from mimodium.algorithms import access, channel_estimation, power_control
from mimodium.algorithms import uplink_combining as combining
from mimodium.algorithms import uplink_fusion as fusion
from mimodium.evaluation import spectral_efficiency as rates
from mimodium.propagation import channel_generation as channels
from mimodium.propagation import radio_parameters as radio
from mimodium.rng import CfgSeed
from mimodium.scenario import ap, cpu, fronthaul, power, ue

_EVERYONE = combining.CfgConsiderAllUEs(), fusion.CfgConsiderAllUEs()
_NEIGHBOURS = combining.CfgConsiderUEsServedBySameAPs(), fusion.CfgConsiderUEsServedBySameAPs()
# Whether each BS decodes for itself, the combiner, and the UEs that it and the LSFD weights count.
_SCHEMES = {
    "mr": (True, combining.CfgMaximumRatioCombining(), _NEIGHBOURS),
    "l-mmse": (True, combining.CfgMMSECombining(), _EVERYONE),
    "lp-mmse": (True, combining.CfgMMSECombining(), _NEIGHBOURS),
    "mmse": (False, combining.CfgMMSECombining(), _EVERYONE),
    "p-mmse": (False, combining.CfgMMSECombining(), _NEIGHBOURS),
    "p-rzf": (False, combining.CfgRegularizedZeroForcingCombining(), _NEIGHBOURS),
}


def given(kind: object, value: object) -> object:
    """A task that provides this value."""

    def provide(self: object) -> object:
        return value

    provide.__annotations__ = {"return": kind}
    return task(type(f"Given{kind}", (), {"__call__": provide}))()


def main(file: str, realizations: int) -> None:
    setup = np.load(file)
    covariances, pilots = setup["covariances"].swapaxes(0, 1), int(setup["pilot_symbols"])
    users, stations, antennas, _ = covariances.shape
    gains = np.einsum("kbmm->kb", covariances).real / antennas
    workflow = Workflow(
        [
            *mimodium.core_tasks(),
            *(CfgSeed(0), channels.CfgNumRealizations(realizations)),
            *(ue.CfgExplicitNumUEs(users), ap.CfgExplicitNumAPs(stations)),
            *(ap.CfgNumAntennas(antennas), radio.CfgNumPilots(pilots)),
            radio.CfgNumUplinkSymbols(int(setup["block_size"]) - pilots),
            radio.CfgNumDownlinkSymbols(0),
            *(
                kind(float(setup["ue_mw"]))
                for kind in (power.CfgUEMaxPower, power.CfgPilotMaxPower)
            ),
            *(access.CfgMeasureAll(), access.CfgEstimateMeasured(), channels.CfgRayleighChannels()),
            channel_estimation.CfgAllocateFullPilotPower(),
            channel_estimation.CfgAnalyticalChannelExpectation(),
            channel_estimation.CfgAnalyticalReceivedPilotsCorrelation(),
            channel_estimation.CfgAnalyticalEstimationErrorCorrelation(),
            channel_estimation.CfgPilotBasedMMSEChannelEstimation(),
            *(power_control.CfgMaxUplinkPower(), rates.CfgUplinkUatfBound()),
        ]
    )
    known = [
        given(channels.LargeScaleFadingCoefficients, gains),
        given(channels.SpatialCorrelationMatrices, covariances / gains[..., None, None]),
        given(access.AssignedPilotIDs, setup["pilots"]),
        given(access.UsedWirelessLinks, setup["serving"]),
        given(radio.ULNoisePower, float(setup["noise_w"])),
    ]
    start, found = (time.perf_counter(), time.process_time()), {}
    # All schemes share one draw and its estimates.
    for kind in (
        channels.ChannelRealizations,
        channel_estimation.EstimationErrorCorrelations,
        channel_estimation.ChannelEstimates,
    ):
        known.append(given(kind, workflow.run(kind, known)))
    for name, (is_local, combiner, counted) in _SCHEMES.items():
        links = np.eye(stations, dtype=bool) if is_local else np.ones((stations, 1), bool)
        own = [cpu.CfgExplicitNumCPUs(links.shape[1]), given(fronthaul.FronthaulLinks, links)]
        own += [combiner, *counted]
        own += [fusion.CfgOptimalLSFDWeights() if is_local else fusion.CfgEqualLSFDWeights()]
        found[name] = np.ravel(workflow.run(rates.UplinkSpectralEfficiencies, known + own)).tolist()
    seconds = time.perf_counter() - start[0], time.process_time() - start[1]
    print(json.dumps({"version": mimodium.version("mimodium"), "seconds": seconds, "rates": found}))


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
