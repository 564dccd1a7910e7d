import bz2
import gzip
import lzma
import re

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.datasets import dump_svmlight_file
from support import sweep

from ncpl.errors import InputError
from ncpl.optim.limits import SettingError
from ncpl.problems import dro_logistic
from ncpl.problems.dro_logistic import RobustLogistic
from ncpl.problems.fair_classifier import FairClassifier
from ncpl.problems.files import DataError, read_idx_folder, read_libsvm

LIBSVM = "+1 1:0.5 3:2\n-1 2:1 # a remark\n-1 1:-3\n"
IMAGES = np.random.RandomState(0).randint(256, size=(30, 2, 3))
LABELS = np.tile([0, 4, 6, 9, 0], 6)


def idx(array):
    header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
    return header + array.astype(np.uint8).tobytes()


def idx_folder(folder, pack=bytes, end="", images=IMAGES):
    folder.mkdir(exist_ok=True)
    for part, count in (("train", 30), ("t10k", 5)):
        (folder / f"{part}-images-idx3-ubyte{end}").write_bytes(pack(idx(images[:count])))
        (folder / f"{part}-labels-idx1-ubyte{end}").write_bytes(pack(idx(LABELS[:count])))
    return folder


@pytest.mark.parametrize(
    "content",
    [
        *(pack(LIBSVM.encode()) for pack in (bytes, gzip.compress, bz2.compress, lzma.compress)),
        *(LIBSVM.encode(encoding) for encoding in ("utf-8-sig", "utf-16")),
        *(LIBSVM.replace("\n", end).encode() for end in ("\r\n", "\r", " \n\n")),
    ],
    ids=range(9),
)
def test_a_libsvm_file_reads_the_same_however_it_was_saved(tmp_path, content):
    (tmp_path / "data").write_bytes(content)
    inputs, labels = read_libsvm(tmp_path / "data")
    assert inputs.toarray().tolist() == [[0, 0.5, 0, 2], [0, 0, 1, 0], [0, -3, 0, 0]]
    assert labels.tolist() == [1, -1, -1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no features"),
        (b"1\n-1\n", "no features"),
        (b"1 1:1\n\n-1 2:\n1 1:1\n", "line 3 of data, the value of '2:' is not"),
        (b"1 1:1\n-1 2:0,5\n", "line 2 of data, the value of '2:0,5' is not"),
        (b"1 " + b" ".join(b"%d:0.125" % k for k in range(12)) + b" 12:nan", "value of '12:nan'"),
        (b"1 qid:7 1:1e999", "the value of '1:1e999' is not a finite"),
        (b"1 1:1\n-1 3:1 2:1\n", "line 2 of data, '2:1' follows the index 3"),
        (b"1 1:1\n-1 10000000000:1\n", "line 2 of data, the index of '10000000000:1' is too large"),
        (b"1 1:1\n-1 2000000000:1\n", "the index of '2000000000:1' is too large"),
        (b"1 0.5 0.25\n", "'0.5' is not a whole index, a colon and a value"),
        (b"label,a,b\n1,2,3\n", "line 1 of data, the label 'label,a,b' is not"),
        (b"1," * 99, "the label '(1,){20}…' is not"),
        (b"PK\3\4\24\0\0\0", "not a text file. Unpack it"),
        (b"1 1:1\n2 1:1\n3 1:1\n", "labels 1, 2, 3"),
        (b"1 1:1\n1 2:1\n", "exactly two"),
        (gzip.compress(LIBSVM.encode(), mtime=0)[:-9], "cannot be unpacked"),
    ],
)
def test_a_damaged_libsvm_file_is_refused(tmp_path, content, message):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(SettingError, match=message):
        RobustLogistic(path=str(tmp_path / "data"))


def logistic(folder, train, test=None):
    (folder / "train").write_text(train)
    (folder / "test").write_text(test or train)
    return RobustLogistic(path=str(folder / "train"), test_path=str(folder / "test"), batch_size=1)


@pytest.mark.parametrize(
    ("train", "test", "accuracy"),
    [
        ("1 1:1\n-1 2:1", "1 1:1 9:-5\n-1 2:1\n1 2:1\n1 1:1", 0.75),  # A feature that is new.
        ("1 1:1\n-1 2:1", "1 1:1", 1),  # Fewer features, and one class.
        ("1 0:1\n-1 1:1", "-1 1:1", 1),  # It lacks the index 0, but counts from there too.
    ],
)
def test_the_training_file_fixes_the_test_files_features(tmp_path, train, test, accuracy):
    found = logistic(tmp_path, train, test).summary(torch.tensor([1.0, -1.0]).double(), None)
    assert found == {"train_accuracy": 1, "test_accuracy": accuracy}


@pytest.mark.parametrize(
    ("test", "message"),
    [("0 1:1", "the label 0"), ("1 0:1", "from 0"), ("1 1:x", "line 1 of test")],
)
def test_a_test_file_that_does_not_fit_is_refused(tmp_path, test, message):
    with pytest.raises(SettingError, match=f"test_path=.*{message}"):
        logistic(tmp_path, LIBSVM, test)


def test_a_sparse_file_trains_as_its_dense_table_would(tmp_path, monkeypatch):
    rng = np.random.RandomState(0)
    table = rng.randn(40, 30) * (rng.rand(40, 30) < 0.05)  # Some rows are empty.
    dump_svmlight_file(table, rng.randint(2, size=40), file := str(tmp_path / "data"))
    words = "problem=dro_logistic", f"problem.path={file}", f"problem.test_path={file}", "steps=12"
    (dense,) = sweep(tmp_path / "dense", *words)
    monkeypatch.setattr(dro_logistic, "_SMALL", 0)
    (sparse,) = sweep(tmp_path / "sparse", *words)
    assert not RobustLogistic(path=file).batched
    pd.testing.assert_frame_equal(sparse.history, dense.history, rtol=1e-11)
    assert sparse.summary == pytest.approx(dense.summary, rel=1e-11)


def test_a_wide_file_stays_sparse(tmp_path):
    problem = logistic(tmp_path, "".join(f"{k % 2} {10**6 - k}:1\n" for k in range(10_000)))
    x = torch.arange(10**6).double() % 2 * -2 + 1  # Its dense table would take 80 GB.
    assert problem.summary(x, None) == {"train_accuracy": 1, "test_accuracy": 1}


@pytest.mark.parametrize(("pack", "end"), [(bytes, ""), (gzip.compress, ".gz"), (bytes, ".gz")])
def test_idx_files_read_the_same_gzipped_or_not(tmp_path, pack, end):
    train, test = read_idx_folder(idx_folder(tmp_path, pack, end))
    np.testing.assert_equal(train, (IMAGES, LABELS))
    np.testing.assert_equal(test, (IMAGES[:5], LABELS[:5]))


@pytest.mark.parametrize(
    "layout", ["FashionMNIST/raw/{}", "raw/{}", "{0}/{0}", "emnist-digits-{}", "raw/emnist-a-{}"]
)
def test_idx_files_are_found_where_downloads_put_them(tmp_path, layout):
    for file in list(idx_folder(tmp_path / "flat").iterdir()):
        name = file.name.replace("t10k", "test") if "emnist" in layout else file.name
        (target := tmp_path / "data" / layout.format(name)).parent.mkdir(
            parents=True, exist_ok=True
        )
        file.rename(target).with_name(f"._{target.name}").write_text("macOS's")
    np.testing.assert_equal(read_idx_folder(tmp_path / "data")[0], (IMAGES, LABELS))


@pytest.mark.parametrize("layout", ["{}/raw/{}", "raw/emnist-{}-{}"])
def test_of_two_data_sets_the_refusal_names_a_path_that_reads_one(tmp_path, layout):
    for own, images in {"a": IMAGES, "b": IMAGES // 2}.items():
        for file in list(idx_folder(tmp_path / "flat", images=images).iterdir()):
            (target := tmp_path / layout.format(own, file.name)).parent.mkdir(0o777, True, True)
            file.rename(target)
    with pytest.raises(DataError, match="different data") as refusal:
        read_idx_folder(tmp_path)
    np.testing.assert_equal(read_idx_folder(str(refusal.value).split()[-1])[0][0], IMAGES)
    np.testing.assert_equal(
        read_idx_folder(idx_folder(tmp_path, images=IMAGES // 3))[0][0], IMAGES // 3
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "no t10k-images-idx3-ubyte"),
        (b"", "does not begin as an IDX file"),
        (idx(LABELS), "does not begin as an IDX file"),
        (idx(IMAGES[:5])[:-1], "announces 5 × 2 × 3 values, but holds 29"),
        (idx(IMAGES[:5]) + b"\n", "but holds 31"),
        (idx(IMAGES[:4]), "4 images but 5 labels"),
        (idx(IMAGES[:5].reshape(5, 3, 2)), "differ in size"),
        (gzip.compress(idx(IMAGES[:5]))[:-20], "cannot be unpacked"),
    ],
    ids=range(8),
)
def test_damaged_idx_files_are_refused(tmp_path, content, message):
    file = idx_folder(tmp_path) / "t10k-images-idx3-ubyte"
    file.unlink() if content is None else file.write_bytes(content)
    with pytest.raises(DataError, match=message):
        read_idx_folder(tmp_path)


def test_a_file_may_lie_beside_its_archive_if_they_agree(tmp_path):
    read_idx_folder(idx_folder(idx_folder(tmp_path), gzip.compress, ".gz"))
    with pytest.raises(DataError, match="different data"):
        read_idx_folder(idx_folder(tmp_path, images=IMAGES // 2))


def test_the_classifier_validates_on_images_that_it_does_not_train_on(tmp_path):
    problem = FairClassifier(path=str(idx_folder(tmp_path)), batch_size=4)
    train, held = (
        set(map(tuple, part[0].tolist())) for part in (problem.train, problem.validation)
    )
    assert (len(train), len(held)) == (17, 7)
    assert train | held == set(map(tuple, IMAGES.reshape(30, 6)[LABELS != 9] / 255))
    with pytest.raises(ValueError, match=re.escape("label 5 has too few images")):
        FairClassifier(path=str(tmp_path), classes=[0, 5])


@pytest.mark.parametrize(
    ("problem", "remedy"),
    [("dro_logistic", "Check the path"), ("group_dro", "dataset-fashion-mnist")],
)
def test_a_missing_file_stops_the_sweep(store, tmp_path, problem, remedy):
    given = f"problem.path={tmp_path / 'absent'}"
    with pytest.raises(InputError, match=re.escape(f"{given} is not allowed") + f".*{remedy}"):
        sweep(store, f"problem={problem}", given)


def test_changed_images_are_trained_on_again(store, tmp_path):
    words = "problem=fair_classifier", f"problem.path={tmp_path / 'idx'}", "steps=1"
    idx_folder(tmp_path / "idx", gzip.compress, ".gz")
    (before,) = sweep(store, *words)
    idx_folder(tmp_path / "idx", gzip.compress, ".gz", IMAGES // 2)
    assert sweep(store, *words)[0].summary["score"] != before.summary["score"]
