"""The built-in schemes' names and labels. It imports no JAX, so that --help can list them."""

LABELS = {
    "centralized": "Centralized",
    "centralized-minmax": "Centralized, sum-group MSE",
    "centralized-minmax-subgradient": "Centralized, sum-group MSE by sub-gradient",
    "local-mf": "Local MF",
    "local-mmse": "Local MMSE",
    "br": "Distributed BR",
    "br-gs": "Distributed BR-GS",
    "gb": "Distributed GB",
    "br-unicast": "Distributed BR (unicasting)",
    "gb-unicast": "Distributed GB (unicasting)",
    "gb-residual": "GB with residual feedback",
    "gb-learned": "Learned GB",
    "br-gs-residual": "BR-GS with residual feedback",
    "centralized-rate": "Centralized rate ascent",
    "rzf": "Centralized RZF",
    "centralized-wmmse": "Centralized WMMSE",
    "max-min-sinr": "Centralized max-min SINR",
}
BEYOND_THE_PAPER = (
    *("gb-residual", "gb-learned", "br-gs-residual", "centralized-rate", "rzf"),
    *("centralized-wmmse", "max-min-sinr"),
)
EARLIER_DEFAULT_SCHEMES = (
    *("centralized", "local-mf", "local-mmse", "br", "br-gs", "gb", "gb-residual"),
)
"""The default run of the first release, whose folders still resume."""
DEFAULT_SCHEMES = (*EARLIER_DEFAULT_SCHEMES, "gb-learned")
