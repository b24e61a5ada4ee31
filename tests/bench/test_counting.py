import numpy as np
import pytest
import torch

from sblnet.bench.counting import count
from sblnet.core.tensors import check_finite, constant

X = torch.ones(3, 3, device="meta")


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize(
    ("call", "operators", "waits", "copies"),
    [
        (lambda: (X * 2).T[0].unsqueeze(0).contiguous().exp(), 3, 0, 0),
        (lambda: X @ X + torch.ones(3).sum(), 2, 0, 0),
        (lambda: X.sum().item(), 1, 1, 0),
        (lambda: bool(X.any()), 1, 1, 0),
        (lambda: X.cpu(), 0, 1, 0),
        (lambda: X.tolist(), 0, 1, 0),
        (lambda: X[X > 0], 1, 1, 0),
        (lambda: X.nonzero(), 0, 1, 0),
        (lambda: torch.ones(3).to("meta", non_blocking=True), 1, 0, 1),
        (lambda: torch.tensor([1, 2], device="meta"), 0, 0, 1),
        (lambda: X.new_tensor([1, 2]), 0, 0, 1),
        (lambda: X[:, [0, 2]], 1, 0, 1),
        (lambda: X[torch.tensor([0, 2])], 1, 0, 1),
    ],
)
def test_each_kind_of_work_is_seen(mode, call, operators, waits, copies):
    with mode():
        counts = count(call)
    assert (counts.operators, counts.waits, counts.copies) == (operators, waits, copies)


def test_waits_that_meta_tensors_would_skip_are_counted():
    assert count(lambda: check_finite("x", X)).waits == 1
    assert count(lambda: torch.linalg.cholesky(X)).waits == 1
    assert count(lambda: torch.linalg.cholesky_ex(X)).waits == 0


def test_a_constant_is_uploaded_once_and_again_if_it_was_changed():
    def copies(values):
        return count(lambda: constant(values, X), warm=False).copies

    assert [copies((71, 72)), copies((71, 72)), copies((71, 73))] == [1, 0, 1]
    constant((71, 72), X).add_(1)
    assert copies((71, 72)) == 1
    dtypes = [constant(values, X).dtype for values in ([1], [1.0], np.ones(1))]
    assert dtypes == [torch.int64, torch.float32, torch.float64]
    with torch.inference_mode():
        assert not constant((74, 75), X).is_inference()
