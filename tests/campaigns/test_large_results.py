"""Results that stay on the disk against the same ones in memory. Here a block is a few drops."""

import pickle
import re
import shutil
import tracemalloc

import numpy as np
import pytest
import scipy.io
import xarray as xr
from scipy import stats

import cfjax
from cfjax._src.campaigns import room
from cfjax._src.cli.folder import deliver
from cfjax._src.results import blocks, storage
from tests.campaigns.runs import Watch, batch_files, contents, interrupt, run, sweep
from tests.campaigns.test_given_channels import correlated
from tests.plots import synthetic
from tests.small import SMALL, thorough


@pytest.fixture
def shrink(monkeypatch):
    def to(size):
        monkeypatch.setattr(blocks, "BLOCK_BYTES", size)
        monkeypatch.setattr(storage, "MOST_BYTES_IN_MEMORY", size)
        monkeypatch.setattr(storage, "free_memory", lambda: size)

    return to


def is_lazy(results):
    return not results["ue_rate"].variable._in_memory


def ergodic(**keywords):
    return cfjax.ergodic(SMALL.replace(ue_antennas=1), "mr", setups=70, **keywords)


def of_two_sizes(**keywords):
    return sweep({"group_size": [1, 2]}, 40, iterations="peak", keep="combiners", **keywords)


CASES = {
    "kept": lambda **more: run(70, keep="peak,channels,combiners", **more),
    "sweep": lambda **more: sweep({"block_size": [60, 300]}, 40, iterations="peak", **more),
    "placements": lambda **more: run(
        96, schemes="local-mf", channels=correlated(), ci_width=1e9, **more
    ),
    "ergodic": ergodic,
}


@pytest.mark.parametrize(
    "case",
    [*(pytest.param(case, id=name) for name, case in CASES.items()), thorough(of_two_sizes)],
)
def test_a_lazy_result_has_the_same_values_and_statistics(case, shrink, tmp_path):
    expected = case()
    summary, differences = cfjax.summarize(expected), cfjax.compare(expected)
    shrink(expected.nbytes // 3)
    results = case(out=tmp_path)
    xr.testing.assert_allclose(cfjax.summarize(results), summary, rtol=1e-11)
    xr.testing.assert_allclose(cfjax.compare(results), differences, rtol=1e-11)
    assert is_lazy(results) and is_lazy(cfjax.load_results(tmp_path))
    width = expected.attrs.pop("ci_width_reached", 0)
    assert results.attrs.pop("ci_width_reached", 0) == pytest.approx(width)
    xr.testing.assert_identical(results, expected)
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "results.nc"), expected)
    assert list(results) == list(expected) and results.dtypes == expected.dtypes


def test_a_small_result_of_several_blocks_comes_back_in_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 10_000)
    results = run(out=tmp_path)
    assert not is_lazy(results)
    xr.testing.assert_identical(results, run())


def test_load_results_reads_what_fits_in_memory(with_failures, monkeypatch, tmp_path):
    monkeypatch.setattr(storage, "free_memory", lambda: 10**9)
    assert is_lazy(storage.open_results(tmp_path / "saved.nc"))
    assert not is_lazy(cfjax.load_results(tmp_path / "saved.nc"))


def test_a_lazy_result_outlives_its_file_and_joins_later_schemes(shrink, tmp_path):
    expected, out = run(iterations="peak"), tmp_path / "run"
    shrink(8000)
    first, second = (run(schemes=x, iterations="peak", out=out) for x in ("local-mf", "gb"))
    joined = cfjax.load_results(out)
    run(seed=1, out=out, overwrite=True)
    shutil.rmtree(out)
    with xr.set_options(file_cache_maxsize=1):  # It closes the files that it could open again.
        for one in first, second:
            copies = pickle.loads(pickle.dumps(one)), one.copy(deep=True)
            assert is_lazy(one)
            for each in *copies, one:
                xr.testing.assert_equal(
                    each, expected.sel(scheme=one.scheme, iteration=one.iteration)
                )
    cfjax.save_results(joined.sel(scheme=["gb", "local-mf"]), tmp_path / "copy.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "copy.nc"), expected)


@pytest.fixture
def with_failures(shrink, tmp_path):
    """In memory and on the disk. At this mean, a plain sum of squares would lose the spread."""
    results = synthetic.run(drops=300)
    results["effective_rate"] += 1e8
    results["finite"][1, 5::23] = results["converged"][0, 250] = False
    for name in "sum_group_rate", "effective_rate", "sum_mse", "ue_rate":
        results[name] = results[name].where(results.finite)
    results["complex"] = (
        ("ue", "drop", "xy"),
        np.arange(3600).reshape(6, 300, 2) * np.csingle(1 + 2j),
    )
    cfjax.save_results(results.assign_attrs(format_version=1), tmp_path / "saved.nc")
    notes = cfjax.summarize(results).attrs["notes"]
    shrink(10_000)
    return results, cfjax.load_results(tmp_path / "saved.nc"), notes


def test_statistics_by_blocks_are_numpys(with_failures):
    results, lazy, notes = with_failures
    summary, values = cfjax.summarize(lazy), results.effective_rate.values
    np.testing.assert_allclose(summary.effective_rate, np.nanmean(values, 1), rtol=1e-13)
    stderr = stats.sem(values, 1, nan_policy="omit")
    np.testing.assert_allclose(summary.effective_rate_stderr, stderr, rtol=1e-7)
    assert summary.attrs["notes"] == notes and "13 of 300 drops" in notes and "212, ...)" in notes
    one = cfjax.summarize(lazy.isel(scheme=1, iteration=2))
    assert one.peak_stderr.item() == pytest.approx(stderr[1, 2]) and one.failed.item() == 13
    assert is_lazy(lazy)


def test_a_deep_copy_does_not_follow_assignments(with_failures):
    rates = with_failures[1].ue_rate
    rates[0] = 1
    copied = rates.copy(deep=True)
    rates[0] = 2
    assert (copied[0] == 1).all() and (rates[0] == 2).all()


def test_a_file_that_was_written_over_is_not_read(with_failures, tmp_path):
    expected, lazy, _ = with_failures
    cfjax.save_results(expected.assign(ue_rate=2 * expected.ue_rate), tmp_path / "other.nc")
    shutil.copy2(tmp_path / "other.nc", tmp_path / "saved.nc")
    for use in cfjax.summarize, pickle.dumps:
        with pytest.raises(cfjax.InputError, match="was changed while"):
            use(lazy)


def test_a_cdf_by_blocks_counts_every_drop(with_failures):
    results, lazy, _ = with_failures
    for line, rates in zip(cfjax.plot(lazy, "ue-cdf").lines, results.ue_rate.values, strict=True):
        (x, y), rates = line.get_data(), rates[np.isfinite(rates)]
        assert (x[0], x[-1]) == (rates.min(), rates.max()) and np.diff(y).max() < 0.03
        np.testing.assert_allclose(y[1:], stats.ecdf(rates).cdf.evaluate(x[1:]))


def test_matlab_arrays_by_blocks_are_scipys_byte_for_byte(with_failures, tmp_path):
    results, lazy, _ = with_failures
    cfjax.save_results(lazy, tmp_path / "ours.mat")
    for name in "sum_group_rate", "finite", "complex", "drop":
        values = results[name].values.astype(float if name == "drop" else results[name].dtype)
        scipy.io.savemat(tmp_path / "theirs.mat", {name: values}, oned_as="column")
        np.testing.assert_array_equal(
            *(scipy.io.loadmat(tmp_path / f"{x}.mat")[name] for x in ("ours", "theirs")),
            strict=True,
        )
        if len(name) > 4:  # SciPy packs a shorter name into its tag.
            assert (tmp_path / "theirs.mat").read_bytes()[128:] in (
                tmp_path / "ours.mat"
            ).read_bytes()


def test_memory_does_not_grow_with_the_drops_also_when_a_scheme_joins(shrink, tmp_path):
    def peak_and_size(drops):
        settings = {"out": tmp_path / str(drops), "keep": "peak", "batch_size": 64}
        run(drops, iterations=30, schemes="local-mf", **settings)
        tracemalloc.start()
        try:
            size = run(drops, iterations=30, schemes="gb", **settings).nbytes
            return np.array([tracemalloc.get_traced_memory()[1], size])
        finally:
            tracemalloc.stop()

    run(16, iterations=30, keep="peak")
    shrink(400_000)
    memory, size = -peak_and_size(192) + peak_and_size(768)
    assert memory < size / 3


def test_the_commands_files_read_a_block_at_a_time(shrink, tmp_path, monkeypatch):
    shrink(20_000)
    results, read, sizes = run(640, out=tmp_path), blocks._View._read, []

    def measured(view, key):
        sizes.append((values := read(view, key)).nbytes)
        return values

    monkeypatch.setattr(blocks._View, "_read", measured)
    monkeypatch.setattr("cfjax._src.plots.files.file_content", lambda *_: b"")
    deliver(results, str(tmp_path), False, "png", mat=True, latex=True)
    cfjax.plot(results.sel(scheme="gb"), "sum-mse")
    assert cfjax.summarize(results.isel({"drop": [0, 300, 639]})).drops[0] == 3
    assert 0 < max(sizes) <= 20_000 < results.ue_rate[0].nbytes


def test_a_batch_that_vanishes_during_the_run_is_named(tmp_path):
    with pytest.raises(cfjax.InputError, match="damaged or removed during the run"):
        run(out=tmp_path, progress=Watch(32, lambda: batch_files(tmp_path)[0].unlink()))
    xr.testing.assert_identical(run(out=tmp_path), run())


@pytest.fixture
def free_disk(monkeypatch):
    def set_to(size):
        usage = shutil.disk_usage(".")._replace(free=size)
        monkeypatch.setattr(room.shutil, "disk_usage", lambda _: usage)

    return set_to


def test_a_small_disk_is_refused_for_what_is_still_to_be_written(free_disk, tmp_path):
    def needed(**keywords):
        free_disk(0)
        with pytest.raises(cfjax.InputError, match=r"0\.00 MB are free") as refusal:
            run(640, out=tmp_path, **keywords)
        free_disk(10**9)
        return 1e6 * float(re.search(r"about ([\d.]+) MB", str(refusal.value))[1])

    fresh = needed()
    assert not batch_files(tmp_path)
    run(320, out=tmp_path)
    half, before = needed(), contents(tmp_path)
    free_disk(0)
    with pytest.raises(cfjax.InputError, match="more on the disk"):
        run(640, out=tmp_path, seed=1, overwrite=True)
    assert contents(tmp_path) == before
    free_disk(1.02 * half)
    run(640, out=tmp_path)
    saved = (tmp_path / "results.nc").stat().st_size
    stored = sum(path.stat().st_size for path in batch_files(tmp_path))
    assert fresh == pytest.approx(saved + stored, rel=0.15)
    assert half == pytest.approx(saved + stored / 2, rel=0.15)


def test_lengths_beyond_the_estimate_are_refused_after_one_batch(free_disk, tmp_path, monkeypatch):
    monkeypatch.setattr("cfjax._src.studies.planning.DEFAULT_ITERATIONS", 2)
    free_disk(10**7)
    with pytest.raises(cfjax.InputError, match="more on the disk"):
        run(10**4, iterations="peak", out=tmp_path)
    assert len(batch_files(tmp_path)) == 1


def test_a_million_drops_need_a_folder_and_little_memory(free_disk, tmp_path, monkeypatch):
    monkeypatch.setattr("cfjax._src.machine.memory.free_memory", lambda: 4 * 10**9)
    monkeypatch.setattr("cfjax._src.campaigns.campaign.Campaign.run", lambda *_: interrupt())
    with pytest.raises(cfjax.InputError, match="With an output folder, memory does not grow"):
        cfjax.simulate(drops=10**6)
    free_disk(20 * 10**9)
    with pytest.raises(KeyboardInterrupt):
        cfjax.simulate(drops=10**6, batch_size=4096, out=tmp_path)
    free_disk(10 * 10**9)
    with pytest.raises(cfjax.InputError, match=r"about 1\d\.\d GB more .* and 10\.0 GB are free"):
        cfjax.simulate(drops=10**6, batch_size=4096, out=tmp_path)
