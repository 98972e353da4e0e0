"""Give the literal form the channel, first combiners and raw noise of one of cfjax's drops."""

import numpy as np

from cfjax._src.air.network import Network, noise_stream
from cfjax._src.air.resources import Resources
from cfjax._src.air.units import Units
from cfjax._src.channels.drawing import Propagation
from cfjax._src.functional.drops import Purpose, as_key, drop_at, seed_words
from cfjax._src.numerics.noise import complex_normal
from cfjax._src.runtime import compilation
from cfjax._src.runtime.identity import arrays_of
from cfjax._src.scenario import derived
from cfjax._src.verification.case import executable
from tests.training.literal import Literal

# Every draw is the start of one long sequence, so a single program serves all shapes.
_LONGEST = 1024


def _samples(key, stream):
    return complex_normal(key, (_LONGEST,), np.float64, stream).to_complex()


def _randomness(propagation, resources, seed):
    drop, key = drop_at(propagation, seed, np.uint32(0), None)
    network = Network.of(drop, resources, as_key(key))
    return network, network.first_combiners(), drop.uplink(), network.aged_channel(1)


def like_the_engine(function, *arguments):
    """Other compiler options would round the float32 draws differently."""
    with compilation.jax_settings("double"):
        return executable(function, *arguments)(*arrays_of(arguments))


def on_host(pair):
    return pair.map(np.asarray)


def literal_twin(scenario, seed, unicast=False, channel=None):
    """Drop 0 of the seed. `channel` takes the drawn channel's place."""
    noisy, units = scenario.replace(csi="pilots"), Units.of(scenario)
    network, combiners, uplink, aged = like_the_engine(
        _randomness,
        Propagation.of(scenario, np.float64),
        Resources.of(noisy, np.float64),
        seed_words(seed, Purpose.RESULTS),
    )

    def draws(iteration, resource, shape):
        stream = np.int32(noise_stream(iteration, resource))
        samples = np.asarray(like_the_engine(_samples, network.noise_key, stream))
        return samples[: np.prod(shape)].reshape(shape)

    trained, pilots = derived.unicast(scenario) if unicast else scenario, {}
    for resource in "ul", "ul1", "ul2", "dl":
        pilots[resource] = length = derived.pilot_length(trained, resource)
        count = network.resources.pilots[resource].count
        if getattr(scenario, f"{resource}_pilots") is not None:
            pilots[resource] = np.array(getattr(scenario, f"{resource}_pilots"))
        elif scenario.pilots == "random":
            matrix = on_host(network.resources.pilots[resource].matrix)
            pilots[resource] = np.sqrt(length) * (matrix.real + 1j * matrix.imag)
        elif length < count:
            pilots[resource] = np.sqrt(length) * np.eye(length)[:, np.arange(count) % length]

    serving = network.drop.serving
    if serving is not None:
        serving = np.asarray(serving)[list(scenario.group_of_ue) if unicast else slice(None)]
    drawn = channel is None
    channel = units.channel_out(on_host(network.drop.channel)) if drawn else channel
    first = units.combiners_out(on_host(combiners)) * channel.any((0, 2, 3))[:, None]
    twin = Literal(scenario, channel, first, pilots, draws, unicast, serving)
    if drawn:
        twin.uplink_channel = units.channel_out(on_host(uplink))
        twin.second_channel = units.channel_out(on_host(aged))
    return twin
