import pytest

from cfjax._src.engine import compilation


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """These programs run a few times each, so compiling them well costs more than it saves."""
    tuned = compilation.compiler_options

    def quick(platform):
        return tuned(platform) | {"xla_backend_optimization_level": 0}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compilation, "compiler_options", quick)
        yield
